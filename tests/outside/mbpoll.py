"""mbpoll, a Modbus master built on libmodbus that shares no code with the gateway."""

import re
import shutil
import subprocess

from tests.support import PATIENCE, require_tool

# The wording is libmodbus's.
_EXCEPTIONS = {
    "Illegal function": 0x01,
    "Illegal data address": 0x02,
    "Illegal data value": 0x03,
    "Slave device or server failure": 0x04,
    "Target device failed to respond": 0x0B,
}


class ModbusExceptionError(Exception):
    """The slave answered with the exception `code`."""

    def __init__(self, text):
        super().__init__(text)
        self.code = _EXCEPTIONS[text]


class Mbpoll:
    """One unit of a slave on loopback, or over RTU if `port` is a path. Without mbpoll the test skips.

    Addresses count from 0, or from 1 with `from_one`. A write returns None, or the exception code if it is
    refused; a refused read raises `ModbusExceptionError`. Any other failure, such as no connection, is a
    `RuntimeError`.
    """

    def __init__(self, port, unit=1, *, high_word_first=True, timeout=10, from_one=False):
        require_tool(shutil.which("mbpoll"), "mbpoll is not installed (apt install mbpoll)")
        self._command = ["mbpoll", "-1", "-o", str(timeout), "-a", str(unit)]
        self._command += [] if from_one else ["-0"]
        over_tcp = isinstance(port, int)
        self._command += ["-p", str(port)] if over_tcp else ["-m", "rtu", "-b", "19200", "-P", "none"]
        self._slave = "127.0.0.1" if over_tcp else str(port)
        self._command += ["-B"] if high_word_first else []

    def read_float(self, address, *, inputs=False):
        """To the six digits that mbpoll prints. `inputs` reads input, not holding, registers."""
        return float(self._read("3:float" if inputs else "4:float", address, 1)[0])

    def read_registers(self, address, count, *, inputs=False):
        """Unsigned numbers."""
        return [int(text, 16) for text in self._read("3:hex" if inputs else "4:hex", address, count)]

    def read_register(self, address, *, inputs=False):
        return self.read_registers(address, 1, inputs=inputs)[0]

    def read_coil(self, address, *, inputs=False):
        """`inputs` reads the discrete input."""
        return bool(int(self._read("1" if inputs else "0", address, 1)[0]))

    def write_float(self, address, *values):
        """Function 16: neighbouring floats go in one request. NaN is sent as it is."""
        return self._write("4:float", address, [repr(float(value)) for value in values])

    def write_register(self, address, *values):
        """Function 6 for one register, 16 for more. Negative numbers go as two's complement."""
        return self._write("4", address, [str(value + 0x10000 if value < 0 else value) for value in values])

    def write_coil(self, address, *values):
        """Function 5 for one coil, 15 for more."""
        return self._write("0", address, [str(int(value)) for value in values])

    def _read(self, kind, address, count):
        output = self._run("-t", kind, "-r", str(address), "-c", str(count), self._slave)
        values = re.findall(r"^\[\d+\]:\s*(\S+)", output, re.MULTILINE)
        if len(values) != count:
            raise RuntimeError(f"mbpoll printed {len(values)} values, not {count}: {output}")
        return values

    def _write(self, kind, address, values):
        try:
            output = self._run("-t", kind, "-r", str(address), self._slave, "--", *values)
        except ModbusExceptionError as error:
            return error.code
        if f"Written {len(values)} references" not in output:
            raise RuntimeError(f"mbpoll did not confirm the write: {output}")
        return None

    def _run(self, *arguments):
        done = subprocess.run([*self._command, *arguments], capture_output=True, text=True, timeout=PATIENCE)
        for text in _EXCEPTIONS:
            if text in done.stderr:
                raise ModbusExceptionError(text)
        if done.returncode:
            raise RuntimeError(f"mbpoll failed: {done.stderr.strip()}")
        return done.stdout
