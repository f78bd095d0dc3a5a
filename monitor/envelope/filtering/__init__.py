"""Making envelopes from waveforms, and judging whether a channel records the ground."""
