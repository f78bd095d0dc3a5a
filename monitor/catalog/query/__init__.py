"""Reading a catalogue. A read-only role is enough."""
