"""The default locator: one source envelope that reaches each station at its own time and strength."""
