"""What the bounds are linear in: the feature map of each kernel."""
