"""What stands in for a lab: file formats, replay and the synthetic participant."""
