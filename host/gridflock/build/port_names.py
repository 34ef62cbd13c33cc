"""The names that MicroPython's ports have of their own."""

import array
import collections
import types

# The unix, ESP32 and RP2 ports have these in their ROM, and none has a special meaning. A name
# that a port lacks only costs it heap.
IN_ROM = """
    acos acosh asin asinh atan atanh ceil copysign cosh degrees erf expm1 fabs floor fmod frexp
    gamma isclose isinf isnan ldexp lgamma log10 log2 modf radians sinh tan tanh tau trunc abs_tol
    rel_tol phase polar center isalpha isdigit islower isspace isupper lstrip popitem rfind rindex
    rsplit rstrip splitlines keepends difference intersection intersection_update isdisjoint
    issubset issuperset symmetric_difference symmetric_difference_update union discard fromkeys
    fromhex appendleft popleft deleter getter setter pend_throw indices EACCES EADDRINUSE EALREADY
    EBADF ECONNABORTED ECONNREFUSED ECONNRESET EEXIST EHOSTUNREACH EINVAL EIO EISDIR ENOBUFS ENODEV
    ENOENT ENOMEM ENOTCONN EOPNOTSUPP EPERM ETIMEDOUT errorcode AF_INET AF_INET6 IP_ADD_MEMBERSHIP
    SOCK_DGRAM SOCK_RAW SOL_SOCKET SO_BROADCAST SO_REUSEADDR POLLERR POLLHUP ARRAY BFINT8 BFINT16
    BFINT32 BFUINT8 BFUINT16 BFUINT32 BF_LEN BF_POS BIG_ENDIAN LITTLE_ENDIAN NATIVE FLOAT32 FLOAT64
    INT INT8 INT16 INT32 INT64 UINT UINT8 UINT16 UINT32 UINT64 LONG LONGLONG SHORT ULONG ULONGLONG
    USHORT PTR VOID addressof bytearray_at bytes_at sizeof uctypes FrameBuffer FrameBuffer1 GS2_HMSB
    GS4_HMSB GS8 MONO_HLSB MONO_HMSB MONO_VLSB MVLSB RGB565 blit ellipse fill fill_rect framebuf
    hline vline pixel poly rect scroll AUTO GZIP RAW ZLIB DeflateIO deflate BytesIO FileIO IOBase
    TextIOWrapper NoneType OrderedDict LockType Signal Task TaskQueue CancelledError ViperTypeError
    acquire allocate_lock get_ident stack_size bound_method closure dict_view generator buffering
    byteorder bytecode calcsize pack_into cancel coro cur_task peek ph_key chdir getcwd ilistdir
    mkdir mkfs mount umount rmdir statvfs unlink readblocks writeblocks readonly cmath deque
    namedtuple disable enable isenabled execfile getrandbits randint randrange uniform heap_lock
    heap_unlock heapify heappop heappush heapq kbd_intr mem_info opt_level qstr_info stack_use
    schedule libc_ver python_compiler gmtime localtime mktime ticks_cpu time_ns time_pulse_us
    soft_reset idle invert mem8 mem16 maxsize ps1 ps2 ptr ptr8 ptr16 ptr32 viper separators
    version_info usys websocket newline dump group sub
""".split()  # noqa: SIM905

# Of streams, sockets, polls, hashes, TLS, `machine`, `network` and `sys.implementation`.
_OF_PORTS_OBJECTS = """
    close fileno flush getvalue ioctl read readinto readline readlines seek tell write accept bind
    connect listen makefile recv recvfrom send sendall sendto setblocking setsockopt settimeout
    ipoll modify poll register unregister digest update load_cert_chain load_verify_locations
    verify_mode wrap_socket init deinit irq value on off high low toggle atten width read_u16
    read_uv duty duty_ns duty_u16 freq scan start stop readfrom readfrom_into readfrom_mem
    readfrom_mem_into writeto writeto_mem writevto write_readinto any sendbreak txdone datetime
    memory feed active config disconnect ifconfig ipconfig isconnected status name version
    pend_throw errno buffer PM_NONE _exit tcgetattr tcsetattr TCSANOW SSLContext CERT_REQUIRED
    PROTOCOL_TLS_CLIENT
""".split()  # noqa: SIM905

_BUILT_IN = (
    int, float, complex, str, bytes, bytearray, memoryview, list, tuple, dict, set, range, slice,
    property, StopIteration, array.array, collections.deque, types.GeneratorType,
)  # fmt: skip

# The attributes of objects whose classes are not written in Python.
ATTRIBUTES = frozenset(_OF_PORTS_OBJECTS).union(*map(dir, _BUILT_IN))
