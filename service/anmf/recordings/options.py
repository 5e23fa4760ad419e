"""The choices that the readers take. Free of NumPy, so that the command line starts quickly."""

from enum import StrEnum


class RawType(StrEnum):
    """The sample types of a raw file: little-endian unless the name ends in `be`."""

    INT8 = "int8"
    UINT8 = "uint8"
    INT16 = "int16"
    INT16_BIG_ENDIAN = "int16be"
    UINT16 = "uint16"
    UINT16_BIG_ENDIAN = "uint16be"
    COMPLEX64 = "complex64"
    COMPLEX128 = "complex128"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class TiBoard(StrEnum):
    """TI's evaluation boards whose antennas are known."""

    BOOST = "boost"
    ISK = "isk"
    ODS = "ods"
    AOP = "aop"
    AWR1642 = "awr1642"
    AWR1843_AOP = "awr1843aop"
    AWR2944 = "awr2944"
