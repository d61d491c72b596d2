"""Detects a channel file's type from its first bytes, whatever its name."""

from pathlib import Path

from cdta_gpu.channel.files.container import Container, reading
from cdta_gpu.channel.files.numpy_files import NpyFile, NpzFile
from cdta_gpu.support import limits
from cdta_gpu.support.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # a user block, such as MATLAB's header, may come first
_PICKLE_SIGNATURES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def open_container(path: Path) -> Container:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("It is not a regular file. Name the file that holds the channels.")
        with path.open("rb") as file:
            head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"It cannot be read: {cause}. Check the path.") from None
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"Its {size / 2**30:,.1f} GiB are over the limit of {limits.MAX_FILE_BYTES // 2**30} "
            "GiB. Save fewer drops, subcarriers or paths."
        )
    if not head:
        raise InputError("It is empty. Check that it was saved.")

    if head.startswith(b"PK"):
        with reading(NpzFile.description):
            return NpzFile(path)
    if head.startswith(b"\x93NUMPY"):
        with reading(NpyFile.description):
            return NpyFile(path)
    if head.startswith(b"MATLAB 7.3") or any(
        head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS
    ):
        from cdta_gpu.channel.files.hdf5_files import Hdf5File, Mat73File

        reader = Mat73File if head.startswith(b"MATLAB") else Hdf5File
        with reading(reader.description):
            return reader(path)
    if head.startswith(b"MATLAB") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        from cdta_gpu.channel.files.mat_files import MatFile

        with reading(MatFile.description):
            return MatFile(path)

    if head.startswith(_PICKLE_SIGNATURES):
        raise InputError(
            "It is a Python pickle, which can run code when loaded and is never read. "
            "Save the array with numpy.savez."
        )
    if head.startswith(b"# Created by Octave"):
        raise InputError("It is in Octave's text format. Save it again with save -v7.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("It is a Git LFS pointer, without the data. Run git lfs pull.")
    raise InputError(
        "It is not a .npz, .npy, MATLAB (v5 to v7.3) or HDF5 file. Save the channels as one."
    )
