-- Requests on one limiter, decided in order: `machine/budget` as Redis runs it. Each key is one
-- rate. `mod.rs` packs the argument and reads the reply, and docs/redis.md has the layout.
-- Times are microseconds of Unix time. Every number but a spacing is a whole one below 2^53.
-- Nothing is written until everything has been read, so a value it cannot read is left alone.
local call, pack, unpack, format = redis.call, struct.pack, struct.unpack, string.format
local max, min, floor, ceil = math.max, math.min, math.floor, math.ceil
local input, time = ARGV[1], redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local LONGEST, MAKE_UP, HEADER, MOST_STAMPS = 1576800000000000, 20000, 57, 4096
local is_damaged = false

local function are_whole(a, b, c, d)
  return a % 1 + b % 1 + c % 1 + d % 1 == 0 and a >= 0 and b >= 0 and c >= 0 and d >= 0
    and a <= 2^53 and b <= 2^53 and c <= 2^53 and d <= 2^53
end

-- Some servers write a round Lua number as 1.8e+9, which commands refuse.
local function range(key, from, to)
  return call('GETRANGE', key, format('%d', from), format('%d', to))
end

-- An older stamp of a sliding log: when it ends, and its units.
local function stamp(b, index)
  local edit = b.edits and b.edits[index]
  if edit then return edit[1], edit[2] end
  local offset = HEADER + 16 * index
  if offset < b.from or offset + 16 > b.from + #b.chunk then
    b.from, b.chunk = offset, range(b.key, offset, offset + 255)
  end
  local ends, units = unpack('<dd', b.chunk, offset - b.from + 1)
  if are_whole(ends, units, 0, 0) and ends <= b.ends then return ends, units end
  is_damaged = true
  return 0, 0
end

-- Reads one key. `size` is a window's capacity, and `span` its length or a bucket's spacing.
local function load(key, kind, size, span, grain)
  local value = redis.pcall('GETRANGE', key, '0', '184')
  if type(value) ~= 'string' then
    -- Another type under this key is a conflict; anything else is the server's own error.
    return nil, not string.find(value.err, 'WRONGTYPE', 1, true) and value
  end
  local length, expires, s1, s2, s3, s4, s5, s6, pause, sunk = #value, 0, 0, 0, 0, 0, 0, 0, 0, 0
  if length > 0 then
    if length < HEADER then return end
    local stored
    stored, expires, s1, s2, s3, s4, s5, s6 = unpack('<c1ddddddd', value)
    local last, is_valid = expires * 1000000, true
    if kind ~= 'S' and length ~= HEADER then
      if length ~= HEADER + 17 or string.byte(value, HEADER + 1) ~= 80 then return end
      pause, sunk = unpack('<dd', value, HEADER + 2)
      is_valid = are_whole(pause, sunk, 0, 0) and pause <= last
    end
    if not (is_valid and stored == kind and expires % 1 == 0 and expires > 0 and s1 <= last
      and are_whole(last, s1, s2, s3)) then return end
    if kind == 'G' then
      is_valid = are_whole(s4, s5, 0, 0) and s2 < s3 and s6 > 0 and s6 <= LONGEST
    elseif kind == 'F' then
      is_valid = s2 <= last and s4 == 0 and s5 == 0 and s6 == 0
    elseif s2 <= last and are_whole(s4, s5, s6, 0) and s5 + s6 < 2^24 and (s6 > 0 or s4 == 0) then
      local whole = HEADER + 16 * (s5 + s6)
      is_valid = length == whole or (length == 185 and whole > 185 and #range(key, whole - 1, whole) == 1)
      is_valid = is_valid and (whole ~= 185 or #range(key, 184, 185) == 1)
    else
      is_valid = false
    end
    if not is_valid then return end
  end
  if kind == 'G' then
    return { key = key, kind = kind, expires = expires, pause = pause, is_changed = false,
      has_trailer = length > HEADER, sunk = sunk, scale = size, spacing = span,
      drained = s1, part = s2, old_scale = s3, granted = s4, behind = s5, old_spacing = s6 }
  elseif kind == 'F' then
    return { key = key, kind = kind, expires = expires, pause = pause, is_changed = false,
      has_trailer = length > HEADER, capacity = size, window = span, debt = s1, ends = s2, used = s3 }
  end
  -- A log has no room for a trailer. Its first field is the later of a pause and a debt, and a
  -- debt ends one window before its stamp does.
  local debt = min(s1, s2 - span)
  return { key = key, kind = kind, expires = expires, pause = s1 > debt and s1 or 0, is_changed = false,
    capacity = size, window = span, grain = grain, debt = debt, ends = s2, used = s3,
    older = s4, head = s5, tail = s5 + s6, from = 0, chunk = value }
end

-- When a window has room for `units`. More than its capacity pass once nothing is charged.
local function window_due(b, units)
  local due, excess = b.debt, b.used - max(b.capacity - units, 0)
  if b.older then
    excess = excess + b.older
    for index = b.head, b.tail - 1 do
      if excess <= 0 then break end
      local ends, stamp_units = stamp(b, index)
      due, excess = max(due, ends), excess - stamp_units
    end
  end
  return excess > 0 and max(due, b.ends) or due
end

local function expire(b, at)
  while b.head < b.tail do
    local ends, units = stamp(b, b.head)
    if ends > at then return end
    b.head, b.older = b.head + 1, b.older - units
  end
  is_damaged = is_damaged or b.older ~= 0
end

local function window_remaining(b, at)
  if at < b.debt then return 0 end
  if b.older then expire(b, at) end
  return max(b.capacity - (b.older or 0) - (b.ends > at and b.used or 0), 0)
end

-- Too many units fill whole windows, and what is left lands in the one after them.
local function window_charge(b, units, at)
  local start, is_over = at, b.ends <= at
  if units > b.capacity then
    -- A fixed window that refunds have emptied is the first of them.
    if not (b.older or is_over) then start, is_over = b.ends - b.window, true end
    local rest = math.fmod(units - 1, b.capacity) + 1
    start, units = start + (units - rest) / b.capacity * b.window, rest
  end
  start = min(start, now + LONGEST)
  local ends = start + b.window
  if b.older then
    local gap = ends - b.ends
    -- A refund finds its stamp by when it ends, so no two may end together.
    local adds = gap > 0 and (b.used + units > b.grain or gap * 1024 > b.window)
    -- Expired stamps can wait until they are in the way, or a new one is added.
    if adds or is_over or b.older + b.used + units > b.capacity then expire(b, at) end
    if adds and not is_over and b.used > 0 then
      b.edits = b.edits or {}
      b.edits[b.tail] = { b.ends, b.used }
      b.tail, b.older, b.used = b.tail + 1, b.older + b.used, 0
    end
    b.debt, b.ends = start, max(b.ends, ends)
  elseif is_over then
    b.debt, b.ends = start, ends
  end
  b.used, b.is_changed = (is_over and 0 or b.used) + units, true
end

-- When a bucket has room, which is `room` and `room_part` of its time.
local function bucket_due(b, room, room_part)
  local drained, part = b.drained, b.part
  if b.old_spacing ~= b.spacing and drained > now then
    -- A client with another rate was granted last. The bucket keeps its units, not its time.
    local due = drained + (part > 0 and 1 or 0) - floor(room * b.old_spacing / b.spacing)
    return max(due, now)
  end
  if part > 0 and b.old_scale ~= b.scale then drained, part = drained + 1, 0 end
  return drained - room + (part > room_part and 1 or 0)
end

-- When a bucket will be empty, in this client's terms, and no later than `room` from now.
local function bucket_level(b, room)
  local drained, part = b.drained, b.part
  local converts = b.old_spacing ~= b.spacing and drained > now
  if part > 0 and (converts or b.old_scale ~= b.scale) then drained, part = drained + 1, 0 end
  if converts then drained = now + min(room, ceil((drained - now) * b.spacing / b.old_spacing)) end
  return drained, part
end

-- Charges it as of `wanted`, or of `due` if that is later.
local function bucket_charge(b, room, step, step_part, wanted, due)
  local drained, part = bucket_level(b, room)
  if b.granted == 0 then wanted = now end
  if wanted >= due and wanted > drained then drained, part = wanted, 0 end
  drained, part = min(drained + step, now + LONGEST + min(room, LONGEST)), part + step_part
  if part >= b.scale then drained, part = drained + 1, part - b.scale end
  b.drained, b.part, b.old_scale, b.old_spacing = drained, part, b.scale, b.spacing
  b.granted, b.behind, b.is_changed = now, now - max(wanted, due), true
end

-- Gives back what still counts of the charge that `mark` stands for.
local function refund(b, units, step, step_part, mark, sunk, least)
  if b.kind == 'G' then
    -- Earlier refunds have brought the charge nearer to draining.
    local top = min(mark, max(least, mark - (b.sunk - sunk)), b.drained)
    if top <= now or b.old_spacing ~= b.spacing or b.old_scale ~= b.scale then return end
    if step >= top - now then step, step_part = top - now, top == b.drained and b.part or 0 end
    local borrow = step_part > b.part and 1 or 0
    b.drained, b.part = b.drained - step - borrow, b.part - step_part + borrow * b.scale
    b.sunk, b.has_trailer = (b.sunk + step + borrow) % 2^52, true
  elseif mark <= max(now, b.debt) or mark > b.ends then
    return
  else
    local low, high = b.head or 0, b.tail or 0
    while low < high do
      local middle = floor((low + high) / 2)
      if stamp(b, middle) < mark then low = middle + 1 else high = middle end
    end
    local ends, held = b.ends, b.used
    if low < (b.tail or 0) then ends, held = stamp(b, low) end
    -- Only a stamp that neighbours share can have moved on.
    if ends ~= mark and (b.grain or 0) == 0 then return end
    units = min(units, held)
    if low < (b.tail or 0) then
      b.edits = b.edits or {}
      b.edits[low], b.older = { ends, held - units }, b.older - units
    else
      b.used = held - units
    end
  end
  b.is_changed = true
end

local budgets, count, position = {}, #KEYS, 1
for i = 1, count do
  local kind, size, span, grain
  kind, size, span, grain, position = unpack('<c1ddd', input, position)
  local b, problem = load(KEYS[i], kind, size, span, grain)
  if not b then return problem or 0 end
  budgets[i] = b
end

-- Each request is a verb, a number, and six numbers for each key.
local replies = {}
while position <= #input do
  local verb, number, first = unpack('<c1d', input, position)
  local due, pause, counts = 0, 0, verb == 'L'
  position = first + 48 * count
  if verb == 'A' or verb == 'R' or verb == 'L' then
    for i = 1, count do
      local b, units, room, room_part = budgets[i], unpack('<ddd', input, first + 48 * (i - 1))
      if units > 0 then
        due = max(due, b.kind == 'G' and bucket_due(b, room, room_part) or window_due(b, units))
      end
      pause, counts = max(pause, b.pause), counts or units > 0
    end
    -- What no rate counts passes even a pause.
    if counts then due = max(due, pause) end
  end
  for i = 1, due <= now and count or 0 do
    local b, units, n1, n2, n3, n4, n5 = budgets[i], unpack('<dddddd', input, first + 48 * (i - 1))
    if verb == 'P' then
      b.pause, b.has_trailer, b.is_changed = max(b.pause, now + number), true, true
    elseif verb == 'U' then
      if b.pause > now then b.pause, b.is_changed = now, true end
    elseif units == 0 then
      -- This rate does not count it.
    elseif verb == 'B' then
      refund(b, units, n1, n2, n3, n4, n5)
    elseif b.kind ~= 'G' then
      local at = now
      if verb == 'C' then
        at = max(now, window_due(b, 1))
        local part = min(units, window_remaining(b, at))
        if part > 0 then window_charge(b, part, at) end
        units = units - part
        at = max(now, window_due(b, units))
      end
      if units > 0 then window_charge(b, units, at) end
    elseif verb == 'C' then
      bucket_charge(b, LONGEST, n3, n4, now, 0)
    else
      -- A waiter makes up for a late timer, but not for a pause or another rate.
      local own, wanted = bucket_due(b, n1, n2), now
      if number > 0 then
        wanted = now - min(number, MAKE_UP)
      elseif number == 0 and now - b.granted <= max(999, n3) then
        wanted = now - b.behind
      end
      bucket_charge(b, n1, n3, n4, due > own and max(wanted, due) or wanted, own)
    end
  end
  replies[#replies + 1] = due > now and due - now or -now
  for i = 1, (verb == 'R' or verb == 'L') and count or 0 do
    local b, n = budgets[i], #replies
    if pause > now then
      replies[n + 1], replies[n + 2], replies[n + 3] = b.kind == 'G' and LONGEST or 0, 0, 0
    elseif b.kind == 'G' then
      local drained, part = bucket_level(b, LONGEST)
      replies[n + 1], replies[n + 2], replies[n + 3] = max(drained - now, 0), drained >= now and part or 0, b.sunk
    else
      replies[n + 1], replies[n + 2], replies[n + 3] = window_remaining(b, now), b.ends, 0
    end
  end
end

-- More than half of a log has expired, or refunds have emptied many of its stamps.
for i = 1, count do
  local b = budgets[i]
  if b.is_changed and b.older and (b.head > b.tail - b.head + 64 or b.tail - b.head > MOST_STAMPS) then
    b.live = {}
    for index = b.head, b.tail - 1 do
      local ends, units = stamp(b, index)
      if units > 0 then b.live[#b.live + 1] = pack('<dd', ends, units) end
    end
  end
end
if is_damaged then return 0 end

for i = 1, count do
  local b = budgets[i]
  if b.is_changed then
    local key, is_bucket = b.key, b.kind == 'G'
    -- Rounded up to a whole second, which also spares most decisions a call.
    local expiry = ceil(max(is_bucket and b.drained + 1 + MAKE_UP or b.ends, b.pause, now) / 1000000)
    local expires, value = max(expiry, b.expires)
    if is_bucket then
      if b.old_scale == 0 then b.old_scale, b.old_spacing = b.scale, b.spacing end
      value = pack('<c1ddddddd', 'G', expires, b.drained, b.part, b.old_scale, b.granted, b.behind, b.old_spacing)
    elseif not b.older then
      value = pack('<c1ddddddd', 'F', expires, b.debt > now and b.debt or 0, b.ends, b.used, 0, 0, 0)
    else
      local blocked, live = max(b.debt, b.pause), b.live
      value = pack('<c1ddddddd', 'S', expires, blocked > now and blocked or 0, b.ends, b.used, b.older,
        live and 0 or b.head, live and #live or b.tail - b.head)
    end
    if b.has_trailer and not b.older then value = value .. pack('<c1dd', 'P', b.pause, b.sunk or 0) end
    if b.live then
      call('SET', key, value .. table.concat(b.live))
    else
      call('SETRANGE', key, '0', value)
      if b.edits then
        for index, edit in pairs(b.edits) do
          call('SETRANGE', key, format('%d', HEADER + 16 * index), pack('<dd', edit[1], edit[2]))
        end
      end
    end
    if b.live or expiry > b.expires then call('EXPIREAT', key, format('%d', expires)) end
  end
end
return #replies == 1 and replies[1] or replies
