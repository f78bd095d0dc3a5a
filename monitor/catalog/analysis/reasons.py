"""The catalogue's codes in words, for wherever a person reads one."""

REASONS = {
    "earthquake": "It looks like an earthquake: brief, with a sharp onset or rich in high frequencies.",
    "catalogued_earthquake": "The waves of an earthquake in the earthquake catalogue were passing.",
    "distant": "The waves crossed the network as a plane, so they came from a distant earthquake or the sea.",
    "outside_region": "The best place is on the edge of the region searched, so the source lies beyond it.",
    "steady": "It hums without swelling and fading as tremor does, so it is likely a road or a machine.",
    "too_few_stations": "Too few stations agreed on it to tell a source from noise.",
    "uncertain": "The stations agree that something is there, but its position is too uncertain to keep.",
}
"""Why the program rejected a source."""

OUTCOMES = {
    "located": "A source was located and accepted.",
    "rejected": "A source was located, but failed a test.",
    "quiet": "The stations had nothing in common.",
    "deaf": "Nothing was accepted, but only tremor far stronger than usual would have been.",
    "no_data": "Too few stations were usable.",
    "failed": "The program failed on this window; its log says why.",
}
"""What came of a window."""

STATION_STATES = {
    "no_data": "sent nothing for the window",
    "gaps": "sent too little of the window",
    "flat": "its samples do not change",
    "clipped": "its samples are at the digitiser's limit",
    "spiking": "its samples have spikes",
}
"""Why a station was set aside."""
