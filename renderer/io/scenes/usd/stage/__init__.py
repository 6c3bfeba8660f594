"""What runs beside the USD library, in its process: from a composed stage to plain data."""
