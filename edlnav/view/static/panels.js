// The page's figures and lists.
const G = 9.80665;
const { element } = Charts;
export const byId = (id) => document.getElementById(id);

export function fixed(value, digits = 0) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return value?.toLocaleString("en-US", options) ?? "–";
}

const distance = (m) => (Math.abs(m) >= 1e4 ? `${fixed(m / 1000, 2)} km` : `${fixed(m, Math.abs(m) < 100 ? 2 : 0)} m`);
const speed = (mps) => `${fixed(mps, mps < 0.1 ? 4 : mps < 100 ? 2 : 1)} m/s`;
const duration = (us) => (us === null ? "–" : us >= 1e4 ? `${fixed(us / 1000, 1)} ms` : `${fixed(us)} µs`);
const TRUST_TONES = { ok: "good", doubtful: "warn", failed: "bad" };
const words = (name) => name.replaceAll("_", " ");

export function holding(tag, className, ...children) {
  const parent = element(tag, className);
  parent.append(...children);
  return parent;
}

export const fill = (id, children) => Charts.fill(byId(id), children);

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function tiles({ estimate: now, phase, accel_name, latency_us, playback, place }) {
  const [lat, lon] = place.map((text) => text.replace(" ", "° "));
  const air = now.mach ? `Mach ${fixed(now.mach, 1)}, q ${fixed(now.dynamic_pressure_pa)} Pa` : `${fixed(now.accel_mps2, 2)} m/s²`;
  const usual = playback && latency_us >= 1e4 ? "Mostly queueing" : "Recent median";
  const rows = [
    ["Flight time", `${fixed(now.t_s, 2)} s`, phase],
    ["Altitude", distance(now.altitude_m), `± ${distance(now.sigma_altitude_m)} (1σ)`],
    ["Speed", speed(now.speed_mps), `± ${speed(now.sigma_speed_mps)} (1σ)`],
    ...("accel_mps2" in now ? [[accel_name, `${fixed(now.accel_mps2 / G, 2)} g`, air]] : []),
    ["Latitude", lat, `± ${distance(now.sigma_north_m)} (1σ)`],
    ["Longitude", lon, `± ${distance(now.sigma_east_m)} (1σ)`],
    ["Latency", duration(latency_us), playback?.lag_s > 0.1 ? `${fixed(playback.lag_s, 1)} s behind` : usual],
  ];
  return rows.map(([name, value, note]) =>
    holding("div", "card", element("dt", "", name), element("dd", "value", value), element("dd", "note", note)),
  );
}

function sensorRow({ name, kind, origin, state = "waiting", fused, refused, resets, nis_per_dof }) {
  const tone = { ok: "good", waiting: "", standby: "", silent: "warn" }[state] ?? "bad";
  const counts = [kind !== name && kind, fused && `${fixed(fused)} used`, refused && `${fixed(refused)} refused`];
  const detail = [...counts, resets && `${fixed(resets)} reset${resets > 1 ? "s" : ""}`, nis_per_dof && `NIS\u00a0${fixed(nis_per_dof, 2)}`].filter(Boolean).join(" · ");
  const note = holding("span", "note", element("span", `tag ${origin}`, origin ?? ""), ` ${detail}`);
  return holding("li", "", element("strong", "", name), element("span", `tag ${tone}`, words(state)), note);
}

const pair = (name, value, tone = "dim") => holding("li", "", element("span", "", name), element("span", tone, value));

const count = (name, value, tone) => pair(name, fixed(value), value ? `tag ${tone}` : "dim");

function linkRows({ is_open, samples, lost, bad_frames, reconnections }) {
  const port = is_open === undefined ? [] : [pair("Port", is_open ? "open" : "gone", `tag ${is_open ? "good" : "bad"}`)];
  const faults = [count("Lost", lost, "bad"), count("Bad frames", bad_frames, "warn"), count("Reconnections", reconnections, "warn")];
  return [...port, pair("Samples", fixed(samples)), ...faults];
}

const source = ({ sensor, t_s }) => [sensor, typeof t_s === "number" && `at ${fixed(t_s, 2)} s`].filter(Boolean).join(" ");

function reasonRow(reason) {
  const effect = reason.level === "ok" ? element("span", "tag", "noted") : element("span", `tag ${TRUST_TONES[reason.level]}`, reason.level);
  return holding("li", "", element("strong", "", source(reason)), effect, element("span", "note", reason.text));
}

function showTrust(trust) {
  const { level = "not judged yet", meaning, reasons = [] } = trust ?? {};
  const tone = TRUST_TONES[level] ?? "";
  byId("trust").className = `tag ${tone}`;
  setText("trust", `trust: ${level}`);
  const basis = level === "ok" ? [element("li", "dim", `Trust is ok: ${meaning}.`)] : [];
  const rows = [...basis, ...reasons.map(reasonRow)];
  fill("reasons", rows.length ? rows : [element("li", "dim", "Nothing to report")]);
  Object.assign(byId("alarm"), { hidden: !trust || level === "ok", className: `card ${tone}` });
  const why = reasons.length ? [source(reasons[0]), reasons[0].text].filter(Boolean).join(": ") : "";
  setText("alarm", byId("alarm").hidden ? "" : `Trust is ${level}: ${meaning}. Reason: ${why}`);
}

function standing({ ended, playback }) {
  if (ended) return ["ended", ""];
  if (!playback) return ["live", "good"];
  if (playback.seeking) return ["seeking", "warn"];
  if (playback.paused) return ["paused", "warn"];
  return playback.at_end && !playback.loop ? ["at the end", ""] : ["playing", "good"];
}

export function showPanels(state) {
  const { messages, events, sensors } = state;
  const [word, tone] = standing(state);
  document.title = `${state.name} · edlnav`;
  byId("flight").hidden = false;
  byId("state").className = `tag ${tone}`;
  setText("state", word);
  for (const id of ["name", "description", "filter"]) setText(id, state[id]);
  const origins = new Set(sensors.map((sensor) => sensor.origin).filter(Boolean));
  const tags = [...origins].map((origin) => element("span", `tag ${origin}`, `${origin} data`));
  if (state.began_with_faults || state.playback?.faults.length) tags.push(element("span", "tag warn", "faults injected"));
  fill("origins", tags);
  fill("tiles", tiles(state));
  fill("sensors", sensors.map(sensorRow));
  showTrust(state.trust);
  const reached = Object.entries(state.milestones);
  byId("map").hidden = !reached.length;
  fill("milestones", reached.map(([name, text]) => holding("li", "", element("strong", "", name), element("span", "note", text))));
  const commanded = (state.playback?.commands ?? []).map(({ name, t_s }) => ({ name: `${name} (sequence)`, t_s }));
  const happened = [...events, ...commanded].toSorted((a, b) => a.t_s - b.t_s).map((each) => pair(words(each.name), `${fixed(each.t_s, 2)} s`));
  fill("events", happened.length ? happened : [element("li", "dim", "None yet")]);
  byId("device").hidden = !state.link;
  if (state.link) fill("link", linkRows(state.link));
  fill("bus", [
    pair("Processed", fixed(messages.processed)),
    count("Lost", messages.lost, "bad"),
    count("Rejected", messages.rejected, "warn"),
    pair("Pass", fixed(state.pass)),
  ]);
}

export function showBanner({ ended, lost, problem, report, estimate }) {
  byId("banner").hidden = Boolean(estimate) && !ended;
  if (!ended) return;
  const what = lost ? "The page's server has gone, so this is the last that it sent" : "The run has ended";
  const advice = estimate ? ` For its report: ${report}` : "";
  setText("banner", `${what}${problem ? `: ${problem}` : ""}.${advice}`);
}
