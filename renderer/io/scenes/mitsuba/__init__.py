"""Mitsuba's XML scenes, versions 0.5 to 3. docs/mitsuba.md says what becomes of each plugin."""
