"""Path tracing, occupancy and radiosity behind one interface; the film, its AOVs, and the frame."""
