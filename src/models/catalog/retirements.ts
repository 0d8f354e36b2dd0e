/**
 * The models that their makers have retired, or have said that they will. Each schedule holds for the maker's
 * own API: Azure, Bedrock and gateways set their own dates. Retirements from before 2025 are left out.
 */
import { type FactSource, SOURCES } from './rows.js';

export interface Retirement {
  /** Every name under which the API knows the model. */
  names: readonly string[];
  /** The day of the retirement. It is left out when the maker has not set one. */
  on?: string;
  /** The model that the maker recommends instead. It may have been retired since. */
  replacement?: string;
  /** The source of this entry, if it differs from the schedule's. */
  source?: FactSource;
}

export interface RetirementSchedule {
  /** The prefixes that reach this API. */
  providers: readonly string[];
  source: FactSource;
  retirements: readonly Retirement[];
}

export const RETIREMENT_SCHEDULES: readonly RetirementSchedule[] = [
  {
    providers: ['openai', 'openai-chat'],
    source: SOURCES.pydanticAi,
    retirements: [
      { on: '2025-06-06', replacement: 'gpt-4o', names: ['gpt-4-32k', 'gpt-4-32k-0314', 'gpt-4-32k-0613'] },
      { on: '2025-07-14', replacement: 'gpt-4.1', names: ['gpt-4.5-preview'] },
      { on: '2025-07-28', replacement: 'o3', names: ['o1-preview'] },
      { on: '2025-10-10', replacement: 'gpt-audio-1.5', names: ['gpt-4o-audio-preview-2024-10-01'] },
      { on: '2025-10-27', replacement: 'o4-mini', names: ['o1-mini'] },
      { on: '2026-02-12', replacement: 'gpt-5-codex-mini', names: ['codex-mini-latest'] },
      { on: '2026-02-17', replacement: 'gpt-5.1-chat-latest', names: ['chatgpt-4o-latest'] },
      {
        on: '2026-03-26',
        replacement: 'gpt-5',
        names: ['gpt-4-0125-preview', 'gpt-4-0314', 'gpt-4-turbo-preview'],
      },
      { on: '2026-05-07', replacement: 'gpt-audio-1.5', names: ['gpt-4o-audio-preview'] },
      { on: '2026-05-07', replacement: 'gpt-audio-mini', names: ['gpt-4o-mini-audio-preview'] },
      {
        on: '2026-07-23',
        replacement: 'gpt-5.6-terra',
        names: [
          'computer-use-preview',
          'computer-use-preview-2025-03-11',
          'gpt-4o-mini-search-preview-2025-03-11',
          'gpt-4o-search-preview-2025-03-11',
          'gpt-5.1-codex-mini',
        ],
      },
      {
        on: '2026-07-23',
        replacement: 'gpt-5.6-sol',
        names: [
          'gpt-5-chat-latest',
          'gpt-5-codex',
          'gpt-5.1-chat-latest',
          'gpt-5.1-codex',
          'gpt-5.1-codex-max',
          'gpt-5.2-codex',
          'o3-deep-research',
          'o3-deep-research-2025-06-26',
          'o4-mini-deep-research',
          'o4-mini-deep-research-2025-06-26',
        ],
      },
      { on: '2026-07-23', replacement: 'gpt-audio-1.5', names: ['gpt-audio-mini-2025-10-06'] },
      { on: '2026-08-10', replacement: 'gpt-5.6-sol', names: ['gpt-5.2-chat-latest', 'gpt-5.3-chat-latest'] },
      { on: '2026-09-28', replacement: 'gpt-5.6-terra', names: ['gpt-3.5-turbo-1106'] },
      { on: '2026-10-01', names: ['gpt-5.4-cyber'] },
      {
        on: '2026-10-23',
        replacement: 'gpt-5.6-terra',
        names: ['gpt-3.5-turbo', 'gpt-3.5-turbo-0125', 'o4-mini', 'o4-mini-2025-04-16'],
      },
      {
        on: '2026-10-23',
        replacement: 'gpt-5.6-sol',
        names: [
          'gpt-4',
          'gpt-4-0613',
          'gpt-4-1106-preview',
          'gpt-4-turbo',
          'gpt-4-turbo-2024-04-09',
          'gpt-4o-2024-05-13',
          'o1',
          'o1-2024-12-17',
          'o1-pro',
          'o1-pro-2025-03-19',
          'o3-mini',
          'o3-mini-2025-01-31',
        ],
      },
      { on: '2026-10-23', replacement: 'gpt-5.6-luna', names: ['gpt-4.1-nano', 'gpt-4.1-nano-2025-04-14'] },
      {
        on: '2026-12-11',
        replacement: 'gpt-6.1-sol',
        names: [
          'gpt-5',
          'gpt-5-2025-08-07',
          'gpt-5-pro',
          'gpt-5-pro-2025-10-06',
          'o3',
          'o3-2025-04-16',
          'o3-pro',
          'o3-pro-2025-06-10',
        ],
      },
      { on: '2026-12-11', replacement: 'gpt-6.1-terra', names: ['gpt-5-mini', 'gpt-5-mini-2025-08-07'] },
      { on: '2026-12-11', replacement: 'gpt-6-luna', names: ['gpt-5-nano', 'gpt-5-nano-2025-08-07'] },
      {
        on: '2027-01-14',
        replacement: 'gpt-6-luna',
        names: [
          'gpt-4.1-2025-04-14',
          'gpt-4.1-mini-2025-04-14',
          'gpt-4o-2024-08-06',
          'gpt-4o-2024-11-20',
          'gpt-4o-mini-2024-07-18',
        ],
      },
      {
        on: '2027-01-20',
        replacement: 'gpt-audio-1.5',
        names: [
          'gpt-4o-audio',
          'gpt-4o-mini-audio',
          'gpt-audio',
          'gpt-audio-2025-08-28',
          'gpt-audio-mini',
          'gpt-audio-mini-2025-12-15',
        ],
      },
      { on: '2027-02-01', names: ['gpt-5.5-cyber-preview'] },
      {
        on: '2027-04-01',
        replacement: 'gpt-6-sol',
        names: ['gpt-5.1', 'gpt-5.1-2025-11-13', 'gpt-5.3-codex'],
      },
      { on: '2027-04-01', replacement: 'gpt-6-luna', names: ['gpt-5.4-nano', 'gpt-5.4-nano-2026-03-17'] },
    ],
  },
  {
    providers: ['anthropic'],
    source: SOURCES.pydanticAi,
    retirements: [
      { on: '2025-07-21', replacement: 'claude-opus-4-8', names: ['claude-2.0', 'claude-2.1'] },
      { on: '2025-07-21', replacement: 'claude-sonnet-5-5', names: ['claude-3-sonnet-20240229'] },
      {
        on: '2025-10-28',
        replacement: 'claude-sonnet-5-5',
        names: ['claude-3-5-sonnet-20240620', 'claude-3-5-sonnet-20241022'],
      },
      { on: '2026-01-05', replacement: 'claude-opus-4-8', names: ['claude-3-opus-20240229'] },
      { on: '2026-02-19', replacement: 'claude-haiku-4-5-20251001', names: ['claude-3-5-haiku-20241022'] },
      { on: '2026-02-19', replacement: 'claude-sonnet-5-5', names: ['claude-3-7-sonnet-20250219'] },
      { on: '2026-04-20', replacement: 'claude-haiku-4-5-20251001', names: ['claude-3-haiku-20240307'] },
      { on: '2026-06-15', replacement: 'claude-opus-4-8', names: ['claude-opus-4-20250514'] },
      { on: '2026-06-15', replacement: 'claude-sonnet-5-5', names: ['claude-sonnet-4-20250514'] },
      { on: '2026-08-05', replacement: 'claude-opus-4-8', names: ['claude-opus-4-1-20250805'] },
      {
        on: '2026-11-30',
        replacement: 'claude-sonnet-5-5',
        names: ['claude-sonnet-4-5', 'claude-sonnet-4-5-20250929'],
      },
      {
        on: '2027-01-22',
        replacement: 'claude-opus-5-5',
        names: ['claude-opus-4-5', 'claude-opus-4-5-20251101'],
      },
      { names: ['claude-mythos-preview'] },
    ],
  },
  {
    providers: ['google'],
    source: SOURCES.pydanticAi,
    retirements: [
      {
        on: '2026-03-09',
        replacement: 'gemini-3.1-pro-preview',
        names: ['gemini-3-pro-preview'],
        source: SOURCES.geminiDeprecations,
      },
      {
        on: '2026-06-01',
        replacement: 'gemini-2.5-flash',
        names: ['gemini-2.0-flash', 'gemini-2.0-flash-001'],
        source: SOURCES.geminiDeprecations,
      },
      { on: '2026-12-01', replacement: 'gemini-3.8-flash', names: ['gemini-2.5-pro'] },
      { on: '2026-12-01', replacement: 'gemini-3.5-flash-lite', names: ['gemini-2.5-flash'] },
    ],
  },
  {
    providers: ['google-cloud'],
    source: SOURCES.pydanticAi,
    retirements: [
      { on: '2026-10-20', replacement: 'gemini-3.8-flash', names: ['gemini-2.5-flash', 'gemini-2.5-pro'] },
    ],
  },
];

/** Whole services that have closed, by prefix. */
export const RETIRED_PROVIDERS: ReadonlyMap<string, { service: string; on: string; source: FactSource }> =
  new Map([['github', { service: 'GitHub Models', on: '2026-07-30', source: SOURCES.pydanticAi }]]);
