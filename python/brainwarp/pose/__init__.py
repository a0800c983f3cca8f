"""The linear map between two images: the search for a rough pose, the mid-sagittal plane, and the refinement."""
