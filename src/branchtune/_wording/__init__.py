"""The sentences that users read, in the terminal, the report and the captions."""
