/** These tests check the Docker files as far as is possible without a Docker engine. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from './processes.js';

interface Service {
  image?: string;
  command?: string[];
  depends_on?: Record<string, { condition: string }>;
  environment?: Record<string, string | null>;
  ports?: string[];
  volumes?: string[];
  configs?: { source: string }[];
  healthcheck?: object;
  restart?: string;
  stop_grace_period?: string;
}

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const compose: { services: Record<string, Service>; volumes: object; configs: object } = parse(
  read('docker-compose.yml'),
);
const services = Object.values(compose.services);
const { worker } = compose.services;
const dockerfile = read('Dockerfile');

it('refers only to services, volumes and configs that exist', () => {
  for (const { depends_on = {}, volumes = [], configs = [], environment } of services) {
    for (const [name, { condition }] of Object.entries(depends_on)) {
      expect(compose.services).toHaveProperty(name);
      if (condition === 'service_healthy') expect(compose.services[name]).toHaveProperty('healthcheck');
      else expect(compose.services[name]).not.toHaveProperty('restart');
    }
    for (const volume of volumes) expect(Object.keys(compose.volumes)).toContain(volume.split(':')[0]);
    for (const { source } of configs) expect(compose.configs).toHaveProperty(source);
    const host = environment?.TEMPORAL_ADDRESS?.split(':')[0] ?? environment?.POSTGRES_SEEDS;
    if (host) expect(compose.services).toHaveProperty(host);
  }
});

it('publishes ports on loopback only', () => {
  expect(services.flatMap(({ ports = [] }) => ports)).toEqual(['127.0.0.1:7233:7233', '127.0.0.1:8233:8080']);
});

it("migrates Temporal's schema with the server's own version", () => {
  const images = services.flatMap(
    ({ image = '' }) => /^temporalio\/(?:server|admin-tools):(.+)/.exec(image)?.[1] ?? [],
  );
  expect(new Set(images).size).toBe(1);
});

it('lists every variable that it takes in .env.example', () => {
  const names = read('docker-compose.yml').match(/(?<=\$\{)\w+/g) ?? [];
  expect(names).not.toEqual([]);
  for (const name of names) expect(read('.env.example')).toContain(`${name}=`);
});

it('keeps the store on a volume, and lets the worker drain', () => {
  expect(worker?.volumes).toContain(`store:${/PERDURE_HOME=(\S+)/.exec(dockerfile)?.[1]}`);
  expect(Number(/^(\d+)s$/.exec(worker?.stop_grace_period ?? '')?.[1])).toBeGreaterThan(30);
  expect(dockerfile).toMatch(/^USER [1-9].*^ENTRYPOINT \["perdure"\]/ms);
});

it('builds from files that exist and are not ignored', () => {
  const sources = [...dockerfile.matchAll(/^COPY (?!--from)(.+) \S+$/gm)].flatMap(([, paths = '']) =>
    paths.split(' '),
  );
  const admitted = read('.dockerignore').match(/(?<=^!).+/gm) ?? [];
  expect(sources.toSorted()).toEqual(admitted.toSorted());
  const agents = /:-(.+)\}/.exec(worker?.command?.[1] ?? '')?.[1] ?? 'no default';
  expect([...sources, agents].filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});
