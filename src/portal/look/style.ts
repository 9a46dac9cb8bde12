import { hash } from 'node:crypto';

export const STYLE = `
:root {
  --page: #f6f7f9; --card: #fff; --text: #1b2330; --soft: #566173; --line: #dde1e8; --edge: #7f8999;
  --accent: #1d5bb8; --on-accent: #fff; --wash: #edf1f7;
  --good: #14602f; --good-wash: #e3f4e8; --warn: #714a00; --warn-wash: #fcf1d4; --bad: #a3201c; --bad-wash: #fce9e7;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #12161c; --card: #1b212a; --text: #e6eaf0; --soft: #a3aebe; --line: #303947; --edge: #737f91;
    --accent: #8ab8ff; --on-accent: #0d1b30; --wash: #262e3a;
    --good: #93dca9; --good-wash: #183323; --warn: #f2cd7d; --warn-wash: #3a2e12; --bad: #ffaaa3; --bad-wash: #41201f;
  }
}
* { box-sizing: border-box; }
body {
  margin: 0; min-height: 100vh; display: flex; flex-direction: column; background: var(--page); color: var(--text);
  font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere;
}
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
a { color: var(--accent); text-underline-offset: .15em; }
h1 { font-size: 1.55rem; line-height: 1.25; margin: 0 0 .75rem; }
h2 { font-size: 1.1rem; margin: 2rem 0 .6rem; }
p { margin: 0 0 1rem; }
code { font: .875rem/1.5 ui-monospace, monospace; }
.soft, .hint, footer, dt, figcaption { color: var(--soft); }
.hint, footer, dt, figcaption, .what p, .back { font-size: .875rem; }
.unseen, .skip:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
.skip:focus { display: block; padding: .5rem 1rem; outline-offset: -3px; }

header { background: var(--card); border-bottom: 1px solid var(--line); }
.bar, header nav, main, footer { width: 100%; max-width: 58rem; margin: 0 auto; padding: 0 1rem; }
.bar { display: flex; align-items: center; justify-content: space-between; gap: 1rem; min-height: 3.75rem; padding-block: .5rem; }
.brand { display: flex; align-items: center; gap: .6rem; color: inherit; font-weight: 600; line-height: 1.2; text-decoration: none; }
.brand img { height: 2rem; max-width: 8rem; object-fit: contain; flex: none; }
.brand .own { background: #fff; border-radius: .35rem; padding: 2px; }
.who { display: flex; align-items: center; gap: .5rem; flex: none; color: var(--soft); font-size: .875rem; }
.who bdi { max-width: 14rem; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
header nav { display: flex; gap: 1.75rem; }
header nav a { padding: .6rem 0; color: var(--soft); text-decoration: none; border-bottom: 3px solid transparent; overflow-wrap: normal; }
header nav a:hover { color: var(--text); }
header nav a[aria-current] { color: var(--text); border-color: var(--accent); }
main { flex: 1; padding-block: 1.75rem 2rem; }
main.narrow { max-width: 38rem; }
footer { padding-block: 1rem 1.5rem; text-align: center; }
.title { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: .75rem; margin-bottom: 1rem; }
.title h1 { margin: 0; }
.back { margin-bottom: .5rem; }
.back a::before { content: "← " / ""; }
.more { margin: .9rem 0 0; }

.card, .rows, .empty, .files { background: var(--card); border: 1px solid var(--line); border-radius: .6rem; }
.card { padding: 1.25rem; margin-bottom: 1rem; }
.card > h2 { margin-top: 0; }
.card > :last-child { margin-bottom: 0; }
.empty { padding: 2rem 1.25rem; text-align: center; }
.empty p { margin: .35rem auto 0; max-width: 32rem; color: var(--soft); }
.rows { list-style: none; margin: 0; padding: 0; }
.rows li { display: flex; flex-wrap: wrap; align-items: center; gap: .6rem .9rem; padding: .85rem 1rem; }
.rows li + li { border-top: 1px solid var(--line); }
.what { flex: 1 1 11rem; min-width: 0; }
.what > a, .what > strong { font-weight: 600; margin-right: .5rem; }
.what > a:not(:hover), .files a:not(:hover) { text-decoration: none; }
.what p { margin: .1rem 0 0; color: var(--soft); }
.what .reason { color: var(--bad); }
.icon { width: 1.5rem; height: 1.5rem; flex: none; fill: none; stroke: var(--soft); stroke-width: 1.5; stroke-linejoin: round; }
.actions { display: flex; flex-wrap: wrap; align-items: center; gap: .5rem; }
main > .actions, .rows + .card, .empty + .card { margin: 1rem 0; }
.rows .actions:has(details[open]) { flex-basis: 100%; padding-left: 2.4rem; }

.badge { display: inline-block; margin-right: .3rem; padding: .05rem .55rem; border-radius: 1rem; font-size: .8rem; }
.note { margin: 0 0 1rem; padding: .75rem 1rem; border-radius: .5rem; border-left: 4px solid; }
.note > :last-child { margin-bottom: 0; }
.good { color: var(--good); background: var(--good-wash); }
.warn { color: var(--warn); background: var(--warn-wash); }
.bad { color: var(--bad); background: var(--bad-wash); }
.calm { color: var(--text); background: var(--wash); border-color: var(--edge); }
.facts { display: flex; flex-wrap: wrap; gap: .75rem 2.5rem; margin: 0 0 1rem; }
dd { margin: 0; }
.copy { margin: 0 0 1rem; }
.copy code { display: block; margin-top: .25rem; padding: .65rem .8rem; border-radius: .4rem; background: var(--wash); user-select: all; word-break: break-all; }

button, .button {
  display: inline-block; padding: .5rem 1rem; border: 1px solid var(--edge); border-radius: .45rem; background: var(--card);
  color: var(--text); font: inherit; text-decoration: none; cursor: pointer;
}
button:hover, .button:hover { background: var(--wash); }
.primary { background: var(--accent); border-color: var(--accent); color: var(--on-accent); }
button.primary:hover, .button.primary:hover { background: var(--accent); filter: brightness(1.1); }
.danger { color: var(--bad); border-color: var(--bad); }
.quiet { padding-inline: .5rem; border-color: transparent; background: none; color: var(--accent); }
main > .confirm { margin-top: 1.5rem; }
summary { width: fit-content; padding: .4rem 0; color: var(--accent); cursor: pointer; }
.rows details:not([open]) summary { padding-inline: .5rem; }
.rows details[open] { flex-basis: 100%; }
.confirm p { margin: .25rem 0 .6rem; }
.field, fieldset { margin: 0 0 1.1rem; padding: 0; border: 0; min-width: 0; }
.field label, legend { display: block; padding: 0; font-weight: 600; }
.hint { margin: 0; }
.field input, textarea {
  display: block; width: 100%; margin-top: .3rem; padding: .5rem .65rem; border: 1px solid var(--edge); border-radius: .45rem;
  background: var(--card); color: inherit; font: inherit;
}
.field input[type=date] { width: auto; }
input:focus-visible, textarea:focus-visible { outline-offset: 0; }
textarea { resize: vertical; }
.choice { display: flex; gap: .6rem; align-items: center; width: fit-content; padding: .25rem 0; }
.choice input { width: 1.15rem; height: 1.15rem; margin: 0; flex: none; accent-color: var(--accent); }
.inline { display: flex; align-items: end; gap: .5rem; margin-bottom: 1rem; }
.inline .field { flex: 1; margin: 0; }
.inline button { flex: none; }
.servers { margin-bottom: 1rem; max-height: 22rem; overflow-y: auto; }
.servers li { padding: 0; }
.servers button { width: 100%; padding: .65rem 1rem; border: 0; border-radius: 0; text-align: left; outline-offset: -3px; }
.servers strong { display: block; color: var(--accent); font-weight: 600; }
.servers span { font-size: .875rem; }

.trail { display: flex; flex-wrap: wrap; margin: 0 0 .6rem; padding: 0; list-style: none; }
.trail li + li::before { content: "/" / ""; margin: 0 .5rem; color: var(--soft); }
.files { width: 100%; border-spacing: 0; }
.files th, .files td { padding: .6rem 1rem; text-align: left; font-size: .875rem; color: var(--soft); }
.files td { border-top: 1px solid var(--line); }
.files :is(th, td):not(:first-child) { width: 1%; text-align: right; white-space: nowrap; }
.files caption { caption-side: bottom; padding-top: .4rem; text-align: left; }
.files a { display: flex; gap: .75rem; font-size: 1rem; }

@media (max-width: 40rem) {
  h1 { font-size: 1.35rem; }
  header nav { gap: 0; padding: 0 .5rem; font-size: .875rem; line-height: 1.2; }
  header nav a { flex: 1; display: grid; place-items: center; padding: .4rem .3rem; min-height: 2.75rem; text-align: center; }
  .who bdi, .files :is(th, td):nth-child(3) { display: none; }
  .card { padding: 1rem; }
  .rows .icon { align-self: start; }
  .rows .actions:has(> :nth-child(2)) { flex-basis: 100%; padding-left: 2.4rem; }
}
`;

export const STYLE_VERSION = hash('sha256', STYLE).slice(0, 12);

/** A door, for an institution that has set no logo. */
export const DEFAULT_LOGO = `<svg xmlns="http://www.w3.org/2000/svg" width="32" height="32" viewBox="0 0 32 32"><rect width="32" height="32" rx="7" fill="#1d5bb8"/><path d="M10 25V13a6 6 0 0 1 12 0v12z" fill="#fff"/><circle cx="19" cy="18" r="1.3" fill="#1d5bb8"/></svg>`;
