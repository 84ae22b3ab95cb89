-- Everything that a gateway does to its keys, each action in one atomic step. Part of the stored format.
--
-- head     format; fence, the highest term that has claimed the store; term and seq, the position of the
--          latest write; count, the number of entries after it
-- entries  a hash of the entries
-- draft    the same, while it is being written afresh
-- log      a stream of the latest writes, by position, for a standby to follow
-- lease    exists while the gateway that holds the fence is writing
local head, entries, draft, log, lease = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local action, format, term = ARGV[1], ARGV[2], ARGV[3]
local LEASE_MS = 3000

local function is(key, kind)
    return redis.call('TYPE', key).ok == kind
end

local function size(key)
    return is(key, 'hash') and redis.call('HLEN', key) or 0
end

local function field(name)
    return is(head, 'hash') and tonumber(redis.call('HGET', head, name)) or 0
end

-- A change is a key of 11 octets, a length of 4, and a value. An empty value removes the entry.
local function each(changes, visit)
    local at = 1
    while at <= #changes do
        local next_at = at + 15 + struct.unpack('>I4', changes, at + 11)
        visit(changes:sub(at, at + 10), changes:sub(at + 15, next_at - 1))
        at = next_at
    end
end

local function apply(hash, changes)
    each(changes, function(key, value)
        if #value == 0 then
            redis.call('HDEL', hash, key)
        else
            redis.call('HSET', hash, key, value)
        end
    end)
end

-- The changes that add no entry. The index of each other one goes at the end of `left_out`.
local function without_additions(changes, left_out)
    local kept, index = {}, 0
    each(changes, function(key, value)
        if #value == 0 or redis.call('HEXISTS', entries, key) == 1 then
            kept[#kept + 1] = key .. struct.pack('>I4', #value) .. value
        else
            left_out[#left_out + 1] = index
        end
        index = index + 1
    end)
    return table.concat(kept)
end

if field('format') > tonumber(format) then
    return { 'newer', { field('format') }, {} }
end

if action == 'read' then
    local writes = {}
    if field('term') == tonumber(term) and field('seq') >= tonumber(ARGV[4]) and is(log, 'stream') then
        for _, write in ipairs(redis.call('XRANGE', log, term .. '-' .. ARGV[4], '+')) do
            writes[#writes + 1] = write[2][2]
        end
    end
    local is_written = redis.call('EXISTS', lease)
    return { 'done', { field('fence'), field('term'), field('seq'), field('count'), is_written }, writes }
end

-- Draws whatever refusal a write would, and changes nothing.
if action == 'probe' then
    local writes = {
        { 'SET', lease, '' }, { 'HSET', head, '', '' }, { 'HDEL', entries, '' }, { 'UNLINK', draft },
        { 'RENAME', draft, entries }, { 'XADD', log, '*', '', '' },
    }
    -- Before Redis 7 there is no way to ask.
    for _, write in ipairs(redis.acl_check_cmd and writes or {}) do
        if not redis.acl_check_cmd(unpack(write)) then
            return redis.error_reply('NOPERM this user may not run ' .. write[1])
        end
    end
    redis.call('SET', lease, '', redis.call('EXISTS', lease) == 1 and 'NX' or 'XX')
    return { 'done', {}, {} }
end

if field('fence') > tonumber(term) then
    return { 'fenced', { redis.call('EXISTS', lease) }, {} }
end
local refusal = redis.pcall('SET', lease, term, 'PX', LEASE_MS).err
local has_room = not refusal
if refusal then
    if not refusal:find('OOM command', 1, true) then
        return { err = refusal }
    end
    -- A full Redis lets a script go on whose first write frees memory. From here on, we keep to its limit.
    redis.call('UNLINK', draft)
    redis.call('SET', lease, term, 'PX', LEASE_MS)
end
if field('fence') < tonumber(term) then
    if not is(head, 'hash') then
        redis.call('UNLINK', head)
    end
    redis.call('HSET', head, 'fence', term)
end

local function written(seq)
    redis.call('HSET', head, 'format', format, 'term', term, 'seq', seq, 'count', size(entries))
end

if action == 'append' then
    local after_term, after_seq, seq, changes, log_len, may_add = unpack(ARGV, 4)
    local is_in_step = field('term') == tonumber(after_term) and field('seq') == tonumber(after_seq)
    if not is_in_step or field('count') ~= size(entries) then
        return { 'lost', {}, {} }
    end
    local outcome = { has_room and 1 or 0 }
    if #changes > 0 then
        if not has_room or may_add == '0' then
            changes = without_additions(changes, outcome)
        end
        redis.call('XADD', log, 'MAXLEN', log_len, term .. '-' .. seq, 'changes', changes)
        apply(entries, changes)
        written(seq)
    elseif not has_room then
        redis.pcall('XTRIM', log, 'MAXLEN', log_len)
    end
    return { 'done', outcome, {} }
elseif action == 'adopt' then
    redis.call('UNLINK', draft, log)
    written(ARGV[4])
elseif action == 'draft' then
    if not has_room then
        return { 'full', {}, {} }
    end
    local size_before, changes, seq = unpack(ARGV, 4)
    if size_before == '0' then
        redis.call('UNLINK', draft)
    elseif size(draft) ~= tonumber(size_before) then
        return { 'lost', {}, {} }
    end
    apply(draft, changes)
    if seq then
        redis.call('UNLINK', entries, log)
        redis.call('RENAME', draft, entries)
        written(seq)
    end
end
return { 'done', { size(draft) }, {} }
