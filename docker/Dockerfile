# From the repository's root: docker build -f docker/Dockerfile -t fem-curves .
ARG BASE=dolfinx/dolfinx:v0.11.0
FROM ${BASE}

# Mesa renders PyVista's scenes through EGL, with no display and no GPU.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libegl1 libgl1 libgl1-mesa-dri libopengl0 \
    && rm -rf /var/lib/apt/lists/*

# Without the extra `bundled`: the base has its own DOLFINx.
COPY . /opt/fem_curves
RUN python3 -m pip install --no-cache-dir /opt/fem_curves \
    && chmod -R a+rX /opt/fem_curves \
    && ln -s /opt/fem_curves/demos /demos \
    && install -m 755 /opt/fem_curves/docker/entrypoint /usr/local/bin/fem-curves-entrypoint \
    && packages=$(python3 -c 'import site; print(site.getsitepackages()[0])') \
    && install -m 644 /opt/fem_curves/docker/fem_curves_image.py "$packages" \
    && echo "import fem_curves_image" >"$packages/0_fem_curves_image.pth" \
    && install -d -m 1777 /out

# Apptainer mounts the user's home, whose Python packages must not replace the image's.
ENV FEM_CURVES_OUT=/out PYTHONNOUSERSITE=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# On x86-64 the code is for level v3, which has AVX2. An older processor compiles its own.
ENV FEM_CURVES_PREBUILT=/opt/fem_curves/prebuilt
RUN FEM_CURVES_CACHE=$FEM_CURVES_PREBUILT python3 /opt/fem_curves/docker/prebuild.py \
    && chmod -R a+rX $FEM_CURVES_PREBUILT

WORKDIR /out
ENTRYPOINT ["fem-curves-entrypoint"]
CMD ["demo", "tube"]
