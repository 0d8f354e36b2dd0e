import type { ComponentChildren } from 'preact';
import { useErrorBoundary } from 'preact/hooks';
import type { Wait } from '../agent/types/waits.js';
import { errorText, type Page } from './api.js';
import { ArtifactPage } from './artifacts/artifact-page.js';
import { ArtifactList } from './artifacts/artifacts.js';
import { Empty, ErrorNotice, Heading } from './controls.js';
import { Costs } from './costs.js';
import { MemoryPage } from './memory/memory.js';
import { useLoad } from './requests.js';
import { type HashRoute, useRoute } from './routing.js';
import { Chat } from './runs/chat.js';
import { RunList } from './runs/run-list.js';
import { RunPage } from './runs/run-page.js';
import { NewChat, NewRun } from './runs/start.js';
import { useSession } from './session.js';
import type { Theme } from './theme.js';
import { InboxPage } from './waits/inbox.js';

const SECTIONS = {
  inbox: 'Inbox',
  runs: 'Runs',
  chat: 'Chat',
  artifacts: 'Artifacts',
  memory: 'Memory',
  costs: 'Costs',
};
const MAX_COUNTED_WAITS = 20;

function pageAt({ parts: [section, id, version], query }: HashRoute) {
  if (!section || section === 'inbox') return <InboxPage chosen={id} />;
  if (section === 'runs') return id ? <RunPage key={id} id={id} /> : <RunList query={query} />;
  if (section === 'new') return <NewRun />;
  if (section === 'chat') return id ? <Chat key={id} id={id} /> : <NewChat />;
  if (section === 'artifacts')
    return id && version ? (
      <ArtifactPage key={`${id}@${version}`} name={id} version={version} />
    ) : (
      <ArtifactList query={query} />
    );
  if (section === 'memory') return <MemoryPage key={query.scope} query={query} />;
  if (section === 'costs') return <Costs query={query} />;
  return (
    <>
      <Heading title="Not found" />
      <Empty>The console has no such page.</Empty>
    </>
  );
}

function ErrorBoundary({ children }: { children: ComponentChildren }) {
  const [error] = useErrorBoundary();
  return error ? <ErrorNotice>This page cannot be shown: {errorText(error)}</ErrorNotice> : children;
}

function OpenWaitCount() {
  const { data } = useLoad<Page<Wait>>(`waits?limit=${MAX_COUNTED_WAITS}`, 3000);
  return <span class="tally">{data?.items.length ? `${data.items.length}${data.next ? '+' : ''}` : ''}</span>;
}

export function Layout({ theme }: { theme: Theme }) {
  const route = useRoute();
  const { me, signOut } = useSession();
  const section = route.parts[0] === 'new' ? 'runs' : route.parts[0] || 'inbox';
  return (
    <>
      <header class="top">
        <span class="brand">
          <img src="icon.svg" alt="" /> Perdure
        </span>
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([name, label]) => (
            <a key={name} href={`#/${name}`} aria-current={name === section ? 'page' : undefined}>
              {label}
              {name === 'inbox' && <OpenWaitCount />}
            </a>
          ))}
        </nav>
        <div class="caller">
          <span class="muted clipped" title={`Roles: ${me.roles.join(', ')}`}>
            {me.name}
            {me.tenant !== undefined && ` (${me.tenant})`}
          </span>
          <select
            aria-label="Theme"
            value={theme.name}
            onChange={(event) => theme.choose(event.currentTarget.value)}
          >
            <option value="system">System</option>
            <option value="light">Light</option>
            <option value="dark">Dark</option>
          </select>
          {signOut && (
            <button type="button" onClick={signOut}>
              Sign out
            </button>
          )}
        </div>
      </header>
      <main>
        <ErrorBoundary key={section === 'inbox' ? section : route.parts.join('/')}>
          {pageAt(route)}
        </ErrorBoundary>
      </main>
    </>
  );
}
