import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, startJvm } from './jvm.js';

const OPENED = [
  'java.io',
  'java.nio',
  'java.lang',
  'java.lang.module',
  'java.lang.reflect',
  'java.util',
  'java.util.concurrent',
  'java.util.concurrent.atomic',
  'sun.nio.ch',
  'jdk.internal.misc',
  'jdk.internal.ref',
  'jdk.internal.loader',
  'jdk.internal.reflect',
  'jdk.internal.math',
  'jdk.internal.module',
  'jdk.internal.util.jar',
].map((name) => `java.base/${name}`);
const ELSEWHERE = [
  'java.rmi/sun.rmi.registry',
  'java.rmi/sun.rmi.server',
  'java.sql/java.sql',
  'jdk.management/com.sun.management.internal',
];
const OPENS = [...OPENED, ...ELSEWHERE].map((name) => `--add-opens=${name}=ALL-UNNAMED`);

/**
 * One Cassandra node on loopback, which needs a password and takes both plain and TLS connections. For a benchmark it is
 * `tuned`: it has the optimising compiler, more memory, and Cassandra's default commit log, which syncs every ten seconds.
 */
export async function startCassandra({ tuned = false } = {}) {
  const jvm = await startJvm({
    name: 'cassandra-5.0.9',
    artifacts: ['org.apache.cassandra:cassandra-all:5.0.9'],
    image: 'cassandra:5.0.9',
    jarsInImage: '/opt/cassandra/lib',
  });
  const { folder } = jvm;
  const [port, storagePort, jmxPort] = [await freePort(), await freePort(), await freePort()];
  const { keystore, ca, password } = jvm.makeKeys();
  // JSON is YAML.
  const config = {
    cluster_name: 'test',
    num_tokens: 1,
    partitioner: 'org.apache.cassandra.dht.Murmur3Partitioner',
    endpoint_snitch: 'SimpleSnitch',
    listen_address: '127.0.0.1',
    rpc_address: '127.0.0.1',
    storage_port: storagePort,
    native_transport_port: port,
    seed_provider: [
      {
        class_name: 'org.apache.cassandra.locator.SimpleSeedProvider',
        parameters: [{ seeds: `127.0.0.1:${storagePort}` }],
      },
    ],
    ...(tuned ? { commitlog_sync: 'periodic', commitlog_sync_period: '10s' } : { commitlog_sync: 'batch' }),
    auto_snapshot: false,
    authenticator: 'PasswordAuthenticator',
    client_encryption_options: {
      enabled: true,
      optional: true,
      keystore,
      keystore_password: password,
      store_type: 'PKCS12',
    },
  };
  writeFileSync(join(folder, 'cassandra.yaml'), JSON.stringify(config));
  writeFileSync(
    join(folder, 'logback.xml'),
    '<configuration><appender name="out" class="ch.qos.logback.core.ConsoleAppender"><encoder><pattern>%d %level %msg%n</pattern></encoder></appender><root level="WARN"><appender-ref ref="out"/></root></configuration>',
  );
  const properties = {
    config: `file://${folder}/cassandra.yaml`,
    storagedir: folder,
    skip_wait_for_gossip_to_settle: 0,
    ring_delay_ms: 0,
    superuser_setup_delay_ms: 0,
  };
  const args = [
    ...(tuned ? ['-Xms4g', '-Xmx4g', `-Dcassandra.jmx.local.port=${jmxPort}`] : ['-Xmx1g']),
    `-javaagent:${jvm.jars}/jamm-0.4.0.jar`,
    ...OPENS,
    ...Object.entries(properties).map(([name, value]) => `-Dcassandra.${name}=${value}`),
    '-Dcassandra-foreground=yes',
    `-Dlogback.configurationFile=${folder}/logback.xml`,
    'org.apache.cassandra.service.CassandraDaemon',
  ];
  await jvm.serve(args, port, tuned);
  return {
    port,
    ca,
    login: { username: 'cassandra', password: 'cassandra' },
    dataFolder: join(folder, 'data'),
    nodetool: (...words) =>
      jvm.run([...OPENS, 'org.apache.cassandra.tools.NodeTool', '-h', '127.0.0.1', '-p', String(jmxPort), ...words]),
    async restart() {
      await jvm.kill();
      await jvm.serve(args, port, tuned);
    },
    stop: jvm.stop,
  };
}
