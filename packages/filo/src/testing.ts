export { type ConformanceCheck, conformanceChecks } from '#core/testing';
