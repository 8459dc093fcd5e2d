HOME_NET = [[ 10.0.0.0/8 ]] --[==[ comment ]==]
local ports = { HTTP_PORTS = '80' .. " 81\n", ['A'] = (1) }
ips = { variables = { nets = { HOME_NET = HOME_NET, EXTERNAL_NET = '!$HOME_NET' }, ports = ports } }
binder = { { when = { ports = '53' }, use = { type = 'dns' } }; f = function() end }
if not os.getenv('A') then ips.variables.nets['HOME_NET'], ssl = nil, true end
table.insert(binder, {})
