"""From a cohort's recordings to group results: `thetamap study`."""
