"""The three verdicts."""

GENUINE = "genuine"  # this print is an original
FAKE = "fake"  # this print is a copy
UNREADABLE = "unreadable"  # this picture cannot tell; the reason says what to do
VERDICTS = (GENUINE, FAKE, UNREADABLE)
