// A small Modbus TCP device on modbus-serial, for any unit id. It has neither function 16 nor 22, and its
// registers from 100 on cannot be read. It prints one line of JSON for each connection and each request.
const { ServerTCP } = require("modbus-serial");

const WRITE_ONLY_FROM = 100;
const registers = new Map(Object.entries(JSON.parse(process.argv[3]))); // by "unit:address"

function note(event, details) {
  console.log(JSON.stringify({ event, time: performance.now() / 1000, ...details }));
}

function refuse(modbusErrorCode) {
  throw { modbusErrorCode };
}

function read(unit, address, count) {
  note("read", { unit, address, count });
  if (address + count > WRITE_ONLY_FROM) refuse(2);
  return Array.from({ length: count }, (_, n) => registers.get(`${unit}:${address + n}`) ?? 0);
}

const server = new ServerTCP(
  {
    getHoldingRegister: (address, unit) => read(unit, address, 1)[0],
    getMultipleHoldingRegisters: (address, count, unit) => read(unit, address, count),
    getDiscreteInput: () => refuse(2),
    setRegisterArray: () => refuse(1),
    setRegister(address, value, unit) {
      registers.set(`${unit}:${address}`, value);
      note("write", { unit, address, value });
    },
  },
  { host: "127.0.0.1", port: Number(process.argv[2]) },
);
server._server.on("connection", () => note("connection"));
server.on("initialized", () => note("listening"));
