"""Make `flock` fail in this process and its children, as it does on some shared file systems. Linux only.

A seccomp filter answers the system call, so that HDF5's own lock fails too.
"""

import ctypes
import platform
import struct
import sys

_FLOCK = {"x86_64": 73, "aarch64": 32}
AVAILABLE = sys.platform == "linux" and platform.machine() in _FLOCK

_LOAD_CALL, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_GIVE_ERRNO, _ALLOW = 0x00050000, 0x7FFF0000
_NO_NEW_PRIVILEGES, _SET_SECCOMP, _FILTER = 38, 22, 2


def answer_flock_with(errno):
    """With 0, every lock seems to succeed, as where each node has locks of its own."""
    steps = [
        (_LOAD_CALL, 0, 0, 0),
        (_JUMP_IF_EQUAL, 0, 1, _FLOCK[platform.machine()]),
        (_RETURN, 0, 0, _GIVE_ERRNO | errno),
        (_RETURN, 0, 0, _ALLOW),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = ctypes.create_string_buffer(struct.pack("HP", len(steps), ctypes.addressof(code)))
    prctl = ctypes.CDLL(None, use_errno=True).prctl
    prctl.argtypes = [ctypes.c_int, *[ctypes.c_ulong] * 4]
    if prctl(_NO_NEW_PRIVILEGES, 1, 0, 0, 0) or prctl(_SET_SECCOMP, _FILTER, ctypes.addressof(program), 0, 0):
        raise OSError(ctypes.get_errno(), "seccomp is not available")
