export { type ConformanceCheck, conformanceChecks } from '../../core/src/storage/conformance.ts';
