// Holds a subscription with node-opcua, and leaves all reconnecting to the library, as Node-RED does.
// Usage: node subscriber.js SETTINGS_AS_JSON. Prints one line of JSON for each value: [tag, value].
"use strict";

// The library logs to standard output, which carries the values.
const tell = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr);

const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

async function main({ url, tags, interval, keep_alive, lifetime, folder, secure }) {
  const client = ua.OPCUAClient.create({
    endpointMustExist: false,
    connectionStrategy: { initialDelay: 200, maxDelay: 1000 },
    requestedSessionTimeout: 60_000,
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder: folder,
      automaticallyAcceptUnknownCertificate: true,
    }),
    ...(secure && {
      securityPolicy: ua.SecurityPolicy.Basic256Sha256,
      securityMode: ua.MessageSecurityMode.SignAndEncrypt,
      applicationUri: secure.uri,
      certificateFile: secure.certificate,
      privateKeyFile: secure.key,
    }),
  });
  await client.connect(url);
  const login = secure && { type: ua.UserTokenType.UserName, userName: secure.user, password: secure.password };
  const session = await client.createSession(login ?? undefined);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: interval,
    requestedMaxKeepAliveCount: keep_alive,
    requestedLifetimeCount: lifetime,
    publishingEnabled: true,
  });
  for (const tag of tags) {
    const what = { nodeId: `ns=2;s=${tag}`, attributeId: ua.AttributeIds.Value };
    const how = { samplingInterval: 0, queueSize: 100 };
    const item = ua.ClientMonitoredItem.create(subscription, what, how, ua.TimestampsToReturn.Both);
    item.on("changed", (data) => tell(JSON.stringify([tag, data.value.value]) + "\n"));
  }
}

main(JSON.parse(process.argv[2]));
