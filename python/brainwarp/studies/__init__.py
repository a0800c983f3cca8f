"""Work on many scans: cohorts, templates, atlas segmentation and voxel-based morphometry."""
