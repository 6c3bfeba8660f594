"""What is decided about meshes on the host before they are packed: which sides rays see, and where they are cut."""
