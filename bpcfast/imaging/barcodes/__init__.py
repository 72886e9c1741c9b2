"""Labels that carry their serial in a Data Matrix or a QR code: start at `labels.py`."""
