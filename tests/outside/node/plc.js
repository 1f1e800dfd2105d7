// A node-opcua server that stands for a PLC, for tests/outside/node_plc.py.
// One JSON request a line in, one JSON answer a line out. Usage: node plc.js PKI_FOLDER PORT NODESET...
"use strict";

const output = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr); // the library logs there

const ua = require("node-opcua");

const [pki, port, ...nodesets] = process.argv.slice(2);
const certificates = (name) => new ua.OPCUACertificateManager({ rootFolder: `${pki}/${name}` });
const server = new ua.OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: Number(port),
  securityModes: [ua.MessageSecurityMode.None],
  securityPolicies: [ua.SecurityPolicy.None],
  serverCertificateManager: certificates("server"),
  userCertificateManager: certificates("users"),
  serverCapabilities: { maxSessions: 100 }, // those that a test has cut off stay for a while
  nodeset_filename: [ua.nodesets.standard, ...nodesets],
});
const space = () => server.engine.addressSpace;
const variables = new Map();

// In JSON, a 64-bit integer is [high, low], bytes are {bytes: [...]}, and a structure leaves out what it lacks.
function toJson(value) {
  if (Buffer.isBuffer(value)) return { bytes: [...value] };
  if (ArrayBuffer.isView(value) || Array.isArray(value)) return Array.from(value, toJson);
  if (value instanceof ua.NodeId) return value.toString();
  if (value instanceof ua.Variant) return { dataType: ua.DataType[value.dataType], value: toJson(value.value) };
  if (!(value instanceof ua.ExtensionObject)) return value;
  const present = Object.entries(value).filter(([name, member]) => member != null && /^[a-z]/.test(name));
  return Object.fromEntries(present.map(([name, member]) => [name, toJson(member)]));
}

function toVariant({ type, uri, value, dimensions, array }) {
  const arrayType = dimensions ? "Matrix" : array ? "Array" : "Scalar";
  if (!uri) return new ua.Variant({ dataType: type, arrayType, dimensions, value });
  const build = (members) => space().constructExtensionObject(findType(type, uri), members);
  const built = array ? value.map(build) : build(value);
  return new ua.Variant({ dataType: "ExtensionObject", arrayType, dimensions, value: built });
}

const findType = (name, uri) => space().findDataType(name, uri ? space().getNamespaceIndex(uri) : 0);

const operations = {
  // With `bound`, the application keeps the value, and is handed each write without its IndexRange.
  add({ name, bound, declared, ...content }) {
    let kept = toVariant(content);
    const set = (variant) => {
      kept = variant.clone();
      return ua.StatusCodes.Good;
    };
    const variable = space().getOwnNamespace().addVariable({
      nodeId: `s=${name}`,
      browseName: name,
      dataType: declared ?? findType(content.type, content.uri).nodeId,
      valueRank: content.dimensions?.length ?? (content.array ? 1 : -1),
      minimumSamplingInterval: 1000,
      value: bound ? { get: () => kept.clone(), set } : kept,
    });
    const entry = { variable, content, writes: [] };
    const write = variable.writeAttribute;
    variable.writeAttribute = (context, item, done) => {
      entry.writes.push(item.indexRange?.toEncodeableString() ?? null);
      return write.call(variable, context, item, done);
    };
    variables.set(name, entry);
    return `nsu=${variable.namespaceUri};s=${name}`;
  },

  get: ({ name }) => toJson(variables.get(name).variable.readValue().value.value),

  put({ name, value }) {
    const { variable, content } = variables.get(name);
    variable.setValueFromSource(toVariant({ ...content, value }));
  },

  writes: ({ name }) => variables.get(name).writes,

  // From here on the namespace's types are described as in OPC UA 1.03, by the library's own dictionary.
  describe_by_dictionary({ uri, types }) {
    const namespace = space().getNamespace(uri);
    const text = (value, dataType) => ({ dataType, value: { dataType, value } });
    const dictionary = namespace.addVariable({
      browseName: "Dictionary",
      componentOf: space().findNode("i=93"),
      ...text(Buffer.from(ua.dumpToBSD(namespace)), "ByteString"),
    });
    for (const name of types) {
      const type = findType(name, uri);
      const description = namespace.addVariable({ browseName: name, componentOf: dictionary, ...text(name, "String") });
      type.getEncodingNode("Default Binary")?.addReference({ referenceType: "HasDescription", nodeId: description });
      const read = type.readAttribute;
      type.readAttribute = (context, attribute, ...rest) =>
        attribute === ua.AttributeIds.DataTypeDefinition
          ? new ua.DataValue({ statusCode: ua.StatusCodes.BadAttributeIdInvalid })
          : read.call(type, context, attribute, ...rest);
    }
  },
};

server.start().then(async () => {
  for await (const line of require("node:readline").createInterface({ input: process.stdin })) {
    const { operation, ...request } = JSON.parse(line, (_, item) => (item?.bytes ? Buffer.from(item.bytes) : item));
    let answer;
    try {
      answer = { result: operations[operation](request) ?? null };
    } catch (error) {
      answer = { error: error.stack };
    }
    output(`${JSON.stringify(answer)}\n`);
  }
  process.exit(0);
});
