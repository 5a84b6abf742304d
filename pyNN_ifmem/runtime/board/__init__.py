"""Driving a board over the AEX formats, and a virtual board to drive. Nothing else needs this."""
