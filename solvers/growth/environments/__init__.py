"""u(s) in a varying environment: the growth rate of a product of matrices H_k(s), one for each step."""
