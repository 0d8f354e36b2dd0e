import type { HostingFlags } from '../../flags/run.js';

export interface McpFlags extends HostingFlags {
  allowDecisions?: boolean;
}
