"""One module for each stage. workflow/run.py calls its `main` with the job."""
