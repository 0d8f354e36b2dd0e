import { checkOptions } from '../agent/definition.js';
import type { Duration } from '../agent/policy.js';

export interface DownloadOptions {
  maxBytes?: number;
  timeout?: Duration;
  allowPrivate?: boolean | readonly string[];
}

export function checkDownloadOptions(options: DownloadOptions): void {
  checkOptions('downloads', options, ['maxBytes', 'timeout', 'allowPrivate']);
}
