"""The publications that the methods come from."""

LIU = (
    "Liu, Musialski, Wonka and Ye: Tensor Completion for Estimating Missing Values in Visual Data."
    " TPAMI, 2013."
)
ROMERA_PAREDES = (
    "Romera-Paredes and Pontil: A New Convex Relaxation for Tensor Completion. NIPS, 2013."
)
ZHANG = (
    "Zhang, Zhou, Wang and Ma: Hybrid Singular Value Thresholding for Tensor Completion."
    " AAAI, 2014."
)
GENG = "Geng, Yan and Liu: A Novel Log-Based Tensor Completion Algorithm. ISI, 2020."
JIANG = (
    "Jiang, Huang, Zhao and Deng: Multi-dimensional imaging data recovery via minimizing the"
    " partial sum of tubal nuclear norm. JCAM, 2020."
)
WANG = (
    "Wang, Peng, Qin, Wang and Meng: Guaranteed Tensor Recovery Fused Low-rankness and Smoothness."
    " TPAMI, 2023."
)
