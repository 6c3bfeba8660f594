"""What Taichi's windows do not tell, asked of the X server. On other systems there is nothing to ask."""

import ctypes
import ctypes.util
import functools
import os
import sys
from collections.abc import Iterator
from itertools import product
from typing import Any

from renderer.core.errors import InputError

IS_USED = sys.platform.startswith("linux")
WHEEL_BUTTONS = {4: "WheelUp", 5: "WheelDown"}
BUTTON_PRESS, BUTTON_PRESS_MASK, ANY_MODIFIER, ASYNCHRONOUS = 4, 1 << 2, 1 << 15, 1
_Id = ctypes.c_ulong


class _ButtonEvent(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("serial", ctypes.c_ulong),
        ("is_sent", ctypes.c_int),
        ("display", ctypes.c_void_p),
        ("windows_and_time", _Id * 4),
        ("places_and_state", ctypes.c_int * 5),
        ("button", ctypes.c_uint),
        ("room_for_other_events", ctypes.c_long * 24),
    )


@functools.cache
def _connection() -> tuple[Any, ctypes.c_void_p] | None:
    """It stays open: an X server starts over when its last client leaves."""
    if not (os.environ.get("DISPLAY") and (name := ctypes.util.find_library("X11"))):
        return None
    library = ctypes.CDLL(name)
    library.XOpenDisplay.restype = ctypes.c_void_p
    display = library.XOpenDisplay(None)
    return (library, ctypes.c_void_p(display)) if display else None


def check_display() -> None:
    """Taichi's windows end the process where there is no display to open."""
    if IS_USED and not _connection():
        raise InputError("there is no display to open a window on; add --web to view in a browser")


def is_keyboard_idle() -> bool:
    """Whether all keys are known to be up. A window is not told of those let go after it has lost the focus."""
    if not (IS_USED and (connection := _connection())):
        return False
    connection[0].XQueryKeymap(connection[1], keys := ctypes.create_string_buffer(32))
    return not any(keys.raw)


def _own_windows(library: Any, display: ctypes.c_void_p, window: int) -> Iterator[int]:
    """Those at or under a window that name this process as theirs."""
    owner, children, count = ctypes.POINTER(_Id)(), ctypes.POINTER(_Id)(), ctypes.c_uint()
    unused = [ctypes.byref(_Id()) for _ in range(4)]
    name, first, most = _Id(library.XInternAtom(display, b"_NET_WM_PID", 0)), ctypes.c_long(0), ctypes.c_long(1)
    library.XGetWindowProperty(display, _Id(window), name, first, most, 0, _Id(0), *unused, ctypes.byref(owner))
    library.XQueryTree(display, _Id(window), *unused[:2], ctypes.byref(children), ctypes.byref(count))
    is_own, below = bool(owner) and owner[0] == os.getpid(), children[: count.value] if children else []
    library.XFree(owner)
    library.XFree(children)
    if is_own:
        yield window
    for child in below:
        yield from _own_windows(library, display, child)


def take_wheel() -> bool:
    """Have the wheel's turns over this process's windows come to `wheel_turns`. False if that is not possible."""
    if not (IS_USED and (connection := _connection())):
        return False
    library, display = connection
    library.XSetErrorHandler.restype, library.XDefaultRootWindow.restype = ctypes.c_void_p, _Id
    # A window may close while the tree is walked, and by default any error ends the process.
    ignore = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)(lambda *_: 0)
    usual = ctypes.c_void_p(library.XSetErrorHandler(ignore))
    try:
        windows = list(_own_windows(library, display, library.XDefaultRootWindow(display)))
        for window, button in product(windows, WHEEL_BUTTONS):
            modes = (BUTTON_PRESS_MASK, ASYNCHRONOUS, ASYNCHRONOUS, _Id(0), _Id(0))
            library.XGrabButton(display, button, ANY_MODIFIER, _Id(window), 0, *modes)
        library.XSync(display, 0)
    finally:
        library.XSetErrorHandler(usual)
    return bool(windows)


def wheel_turns() -> Iterator[str]:
    while IS_USED and (connection := _connection()) and connection[0].XPending(connection[1]):
        connection[0].XNextEvent(connection[1], ctypes.byref(event := _ButtonEvent()))
        if event.type == BUTTON_PRESS and event.button in WHEEL_BUTTONS:
            yield WHEEL_BUTTONS[event.button]
