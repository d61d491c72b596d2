# cdta-gpu for a machine with an NVIDIA GPU; see docs/gpu.md. The CUDA libraries come as Python
# wheels, so the host needs only its driver and the NVIDIA Container Toolkit.
FROM python:3.12-slim

# cuda12 or cuda13
ARG CUDA=cuda12

COPY . /opt/cdta-gpu
RUN pip install --no-cache-dir "/opt/cdta-gpu[${CUDA},dask]"

# Compiled kernels are cached under HOME, which must be writable for any `docker run --user`.
ENV HOME=/tmp \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    XLA_PYTHON_CLIENT_PREALLOCATE=false

WORKDIR /data
ENTRYPOINT ["cdta"]
CMD ["doctor"]
