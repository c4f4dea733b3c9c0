-- One decision on one key: `machine/budget` as Redis runs it. docs/redis.md has the layout.
-- Times are microseconds of Unix time. Every number but a spacing is a whole one below 2^53.
-- Returns minus the time for a grant, the wait for a refusal, and 0 for a value it cannot read.
local key, call, pack, unpack = KEYS[1], redis.call, struct.pack, struct.unpack
local kind, a, b, c, d, e, f, g, h = unpack('<c1dddddddd', ARGV[1])
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local value = redis.pcall('GETRANGE', key, '0', '56')
if type(value) ~= 'string' then
  -- Another type under this key is a conflict; anything else is the server's own error.
  return string.find(value.err, 'WRONGTYPE', 1, true) and 0 or value
end
local is_new = value == ''
if not is_new and (#value ~= 57 or string.sub(value, 1, 1) ~= kind) then return 0 end
local expires, s1, s2, s3, s4, s5, s6 = 0, 0, 0, 0, 0, 0, 0
if not is_new then expires, s1, s2, s3, s4, s5, s6 = unpack('<ddddddd', value, 2) end
local idle_at

if kind == 'G' then
  local scale, room, room_part, step, step_part, waited, make_up, spacing = a, b, c, d, e, f, g, h
  local drained, part, old_scale, granted, behind, old_spacing = s1, s2, s3, s4, s5, s6
  if part > 0 and old_scale ~= scale then drained, part = drained + 1, 0 end
  if old_spacing ~= spacing and drained > now then
    -- A client with another rate was granted last. The bucket keeps its units, not its time.
    local ratio = old_spacing / spacing
    if part > 0 then drained, part = drained + 1, 0 end
    local wait = drained - now - math.floor(room * ratio)
    if wait > 0 then return wait end
    drained = now + math.min(room, math.ceil((drained - now) / ratio))
  end
  local due = drained - room + (part > room_part and 1 or 0)
  if due > now then return due - now end
  local wanted = now
  if waited > 0 then
    wanted = now - math.min(waited, make_up)
  elseif waited == 0 and now - granted <= math.max(999, step) then
    wanted = now - behind
  end
  if is_new then wanted = now end
  if wanted >= due and wanted > drained then drained, part = wanted, 0 end
  drained, part = drained + step, part + step_part
  if part >= scale then drained, part = drained + 1, part - scale end
  s1, s2, s3, s4, s5, s6 = drained, part, scale, now, now - math.max(wanted, due), spacing
  idle_at = drained + 1 + make_up
elseif kind == 'F' then
  local window, room, units, debt = a, b, c, d
  local blocked, ends, used = s1, s2, s3
  local due = used > room and ends or blocked
  if due > now then return due - now end
  if ends <= now then ends, used = now + debt + window, 0 end
  s1, s2, s3 = debt > 0 and now + debt or 0, ends, used + units
  idle_at = ends
else
  local window, room, units, debt, grain = a, b, c, d, e
  -- The newest stamp is in the header. The older ones are the last `count` in the value.
  local blocked, ends, newest, older, head, count = s1, s2, s3, s4, s5, s6
  local due, excess = blocked, older + newest - room
  local chunk, offset, first = '', 1, head
  -- Expired stamps can wait until they are in the way, or a new one is added.
  local gap = now + debt + window - ends
  local adds = gap ~= 0 and (newest + units > grain or gap * 1024 > window)
  for index = head, head + count - 1 do
    if excess <= 0 and not adds and ends > now then break end
    if offset > #chunk then
      chunk, offset = call('GETRANGE', key, 57 + 16 * index, 57 + 16 * index + 127), 1
    end
    local stamp_ends, stamp_units
    stamp_ends, stamp_units, offset = unpack('<dd', chunk, offset)
    if stamp_ends <= now then
      first, older = index + 1, older - stamp_units
    elseif excess > 0 then
      due = math.max(due, stamp_ends)
    else
      break
    end
    excess = excess - stamp_units
  end
  if excess > 0 then due = math.max(due, ends) end
  if due > now then return due - now end
  count = count - (first - head)
  local stamp = ''
  if ends <= now then
    newest = 0
  elseif adds then
    stamp, older, newest = pack('<dd', ends, newest), older + newest, 0
  end
  if first > count + 64 then
    -- More than half of the value has expired.
    local live = count > 0 and call('GETRANGE', key, 57 + 16 * first, -1) or ''
    call('SET', key, value .. live)
    first, expires = 0, 0
  end
  if stamp ~= '' then
    call('APPEND', key, stamp)
    count = count + 1
  end
  idle_at = math.max(ends, now + debt + window)
  s1, s2, s3, s4, s5, s6 = debt > 0 and now + debt or 0, idle_at, newest + units, older, first, count
end

-- Rounded up to a whole second, which also spares most decisions this call.
local expiry = math.ceil(idle_at / 1000000)
call('SETRANGE', key, '0', pack('<c1ddddddd', kind, math.max(expiry, expires), s1, s2, s3, s4, s5, s6))
if expiry > expires then call('EXPIREAT', key, expiry) end
return -now
