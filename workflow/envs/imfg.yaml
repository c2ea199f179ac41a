# What a job imports. Jobs run in the Python that started Snakemake, so install these there;
# uv.lock pins the versions that the results were made with.
channels: [conda-forge]
dependencies:
  - python>=3.11
  - filelock>=3.30
  - h5py>=3.12.1
  - jinja2>=3.1
  - lazy_loader>=0.4
  - markdown-it-py>=3.0
  - matplotlib-base>=3.10.7
  - netcdf4>=1.7.1
  - numba>=0.61,<0.69
  - numpy>=2.1
  - pandas>=2.2.2
  - pillow>=10.1
  - pint>=0.24.4
  - psutil>=5.9
  - pydantic>=2.11
  - pygments>=2.16
  - pyyaml>=6
  - scipy>=1.15
  - shapely>=2.0.6
  - threadpoolctl>=3.5
  - tqdm>=4.60
  - xarray>=2025.7.1
