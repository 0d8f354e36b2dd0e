import type { CommonFlags } from '../../flags/common.js';

export interface EvalFlags extends CommonFlags {
  agents?: string;
  rails?: string;
  agent?: string;
  export?: string;
  id?: string;
  remote?: boolean;
  repeats?: number;
  concurrency?: number;
  model?: string;
  baseline?: string;
  output?: string;
  /** This and `maxCostIncrease` are fractions: 0.95 stands for 95%. */
  minPassRate?: number;
  maxCostIncrease?: number;
}
