function mpc = input
mpc.baseMVA = 10;
mpc.bus = [
	1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
	7 1 800 600 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 9 -9 1 10 1 9 0];
mpc.branch = [1 7 2 4 0 0 0 0 0 0 1];
scale = 0;
if scale
    mpc = unknown_function(mpc);
elseif mpc.baseMVA > 5 && ~scale
    mpc.bus(mpc.bus(:, 1) == 7, 3) = 5;
else
    mpc.baseMVA = 1;
end
return
mpc.baseMVA = 2;
