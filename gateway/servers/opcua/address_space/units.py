"""Engineering units as OPC UA names them (Part 8, 5.6.3)."""

from asyncua import ua

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"

# The code in UNECE Recommendation 20, the unit's name, and the ways in which a config may spell it.
_UNITS = (
    ("CEL", "degree Celsius", "degC °C"),
    ("FAH", "degree Fahrenheit", "degF °F"),
    ("KEL", "kelvin", "K"),
    ("P1", "percent", "%"),
    ("59", "part per million", "ppm"),
    ("C26", "millisecond", "ms"),
    ("SEC", "second", "s"),
    ("MIN", "minute", "min"),
    ("HUR", "hour", "h"),
    ("HTZ", "hertz", "Hz"),
    ("RPM", "revolutions per minute", "rpm"),
    ("PAL", "pascal", "Pa"),
    ("KPA", "kilopascal", "kPa"),
    ("MPA", "megapascal", "MPa"),
    ("MBR", "millibar", "mbar"),
    ("BAR", "bar", "bar"),
    ("PS", "pound-force per square inch", "psi"),
    ("WTT", "watt", "W"),
    ("KWT", "kilowatt", "kW"),
    ("MAW", "megawatt", "MW"),
    ("VLT", "volt", "V"),
    ("4K", "milliampere", "mA"),
    ("AMP", "ampere", "A"),
    ("MMT", "millimetre", "mm"),
    ("CMT", "centimetre", "cm"),
    ("MTR", "metre", "m"),
    ("MTS", "metre per second", "m/s"),
    ("KGM", "kilogram", "kg"),
    ("KGS", "kilogram per second", "kg/s"),
    ("E93", "kilogram per hour", "kg/h"),
    ("E18", "tonne per hour", "t/h"),
    ("LTR", "litre", "l L"),
    ("L2", "litre per minute", "l/min L/min"),
    ("MTQ", "cubic metre", "m3 m³"),
    ("MQH", "cubic metre per hour", "m3/h m³/h"),
)
_BY_SPELLING = {spelling: (code, name) for code, name, spellings in _UNITS for spelling in spellings.split()}


def engineering_units(unit: str) -> ua.EUInformation:
    """The unit as the config spells it, with its standard id, or with -1 where it has none."""
    code, name = _BY_SPELLING.get(unit, ("", unit))
    return ua.EUInformation(
        NamespaceUri=ua.String(_UNECE),
        UnitId=ua.Int32(int.from_bytes(code.encode()) if code else -1),
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(name),
    )
