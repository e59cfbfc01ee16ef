"""The acquisition program. It knows only the `Digitizer` protocol."""
