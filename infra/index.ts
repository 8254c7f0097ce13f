export type { CassandraProps } from './cassandra.ts';
export { FiloDatabase, type FiloDatabaseProps } from './filo-database.ts';
export type { KafkaSource, MskSource } from './sources.ts';
