// A stand-in for the VR engine: the higher the level, the brighter the room. It acknowledges what it has drawn.
"use strict";

const ACKNOWLEDGE_MS = 100;
const room = document.getElementById("room").getContext("2d"), { width, height } = room.canvas;
let socket = null, newest = null, drawn = null, acknowledgedAt = 0;

// A point of the room, which is 4 m wide, 2.6 m high and 5 m deep.
const seen = (x, y, z) => [width / 2 + (620 * x) / (z + 2), height / 2 - (620 * (y - 1.4)) / (z + 2)];

function face(corners, hue, light) {
  room.beginPath();
  for (const corner of corners) room.lineTo(...seen(...corner));
  room.fillStyle = `hsl(${hue} 35% ${light}%)`;
  room.fill();
}

function draw(level) {
  const lit = (share) => share * (6 + 74 * level);
  face([[-2, 0, -1], [2, 0, -1], [2, 0, 5], [-2, 0, 5]], 30, lit(0.6));
  face([[-2, 2.6, -1], [2, 2.6, -1], [2, 2.6, 5], [-2, 2.6, 5]], 45, lit(1));
  for (const x of [-2, 2]) face([[x, 0, -1], [x, 2.6, -1], [x, 2.6, 5], [x, 0, 5]], 205, lit(0.75));
  face([[-2, 0, 5], [2, 0, 5], [2, 2.6, 5], [-2, 2.6, 5]], 205, lit(0.9));
  for (let z = 4.5; z > 0; z -= 1) {
    for (const x of [-1.95, 1.55]) face([[x, 0, z], [x + 0.4, 0, z], [x + 0.4, 0.5 + (z % 2) / 3, z], [x, 0.5 + (z % 2) / 3, z]], z * 70, lit(0.55));
  }
  const [x, y] = seen(0, 0.4 + 1.8 * level, 2), glow = room.createRadialGradient(x, y, 0, x, y, 30 + 170 * level);
  glow.addColorStop(0.15, "#fff8dc");
  glow.addColorStop(0.3, "#ffd27880");
  glow.addColorStop(1, "#ffd27800");
  room.fillStyle = glow;
  room.fillRect(0, 0, width, height);
}

function frame(now) {
  requestAnimationFrame(frame);
  if (newest === drawn) return;
  if (!drawn || Math.abs(newest.level - drawn.level) > 0) draw(newest.level);
  drawn = newest;
  document.getElementById("caption").textContent = `level ${drawn.level.toFixed(2)}${drawn.valid ? "" : `, held: ${drawn.reason_text}`}`;
  // A repeated message, while no motion comes, says nothing about latency.
  if (now - acknowledgedAt > ACKNOWLEDGE_MS && drawn.reason !== 4 && socket.readyState === WebSocket.OPEN) {
    socket.send(JSON.stringify({ ack: drawn.seq }));
    acknowledgedAt = now;
  }
}

async function connect() {
  const again = () => setTimeout(connect, 1000);
  try {
    socket = new WebSocket((await (await fetch("state")).json()).status.addresses.websocket);
    socket.onmessage = (message) => { newest = JSON.parse(message.data); };
    socket.onclose = again;
  } catch {
    again();
  }
}

connect();
requestAnimationFrame(frame);
