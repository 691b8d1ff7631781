"""The four families that are usual in papers on learned branching."""

FAMILIES = {
    "set_cover": ({"elements": 500, "sets": 800}, {"elements": 750, "sets": 1000}),
    "auction": ({"items": 100, "bids": 400}, {"bids": 800}),
    "facility_location": ({"customers": 60, "facilities": 40}, {"customers": 120}),
    "independent_set": ({"vertices": 400}, {"vertices": 600}),
}
"""Each family's size, and the keys that make it larger."""
