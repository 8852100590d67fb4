# From the repository's root: conda env create -f environment.yml
name: fem-curves
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpi4py
  - mpich
  - c-compiler
  - cffi>=1.16
  - contourpy>=1.2.1
  - lazy-loader>=0.4
  - matplotlib-base>=3.9
  - numpy>=2
  - pillow>=10.1
  - pydantic-core>=2.20.1
  - pyvista>=0.46
  - rich>=13
  - roifile>=2024.9.15
  - scipy>=1.13
  - setuptools>=77.0.3
  - shapely>=2.1
  - svgelements>=1.9.6
  - threadpoolctl>=3.3
  - tifffile>=2024.9.20
  - pip
  - pip:
      - chardet>=7.8 # conda-forge's may be older
      - filelock>=4.3 # conda-forge's may be older
      - imagecodecs>=2024.9.22 # conda-forge's may want another Blosc than DOLFINx's ADIOS2
      - .
