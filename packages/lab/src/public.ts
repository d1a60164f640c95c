export type { CompetitorOptions } from './competitors.js';
export { LabError } from './errors.js';
export type { LinkOptions } from './network/link-options.js';
export type { EachWay, LinkConditions, LinkSpec, Policer, WifiPreset, WifiSettings } from './network/link-spec.js';
export type { SimulateOptions, SuiteName } from './options.js';
export type { Check, Comparison, Row } from './rows.js';
export type { ScenarioName, Workload } from './scenario.js';
export { simulate } from './simulate.js';
export type { CustomVariant } from './variant.js';
