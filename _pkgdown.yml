# docs/ holds the developers' pages, so the site is built elsewhere.
destination: site

template:
  bootstrap: 5

reference:
  - title: Models
    contents:
      - tobit_sun
      - probit_sun
      - lm_sun
      - ordinal_sun
      - count_sun
      - sunfit-errors
      - sunfit-groups
      - mnprobit_sun
      - mv_sun
      - selection_sun
      - gp_sun
      - dynamic_sun
      - sun_fit
      - sun_likelihood

  - title: Priors, kernels and settings
    contents:
      - prior_normal
      - prior_default
      - prior_horseshoe
      - prior_log_linear
      - prior_skew_normal
      - prior_exponential
      - prior_lkj
      - kernel_rbf
      - sun_control
      - sunreg-limits

  - title: Working with a fit
    contents:
      - sunfit
      - summary.sunfit
      - plot.sunfit
      - predict.sunfit
      - average_effects
      - sun_effects
      - sunfit-systems
      - residuals.sunfit
      - simulate.sunfit
      - update.sunfit

  - title: Checking and comparing fits
    contents:
      - check_approximation
      - logLik.sunfit
      - sun_bayes_factor
      - sunfit-loo
      - sunfit-model-weights
      - sunfit-pp-check
      - sunfit-r2

  - title: Methods for other packages
    contents:
      - sunfit-tables
      - sunfit-broom
      - sunfit-parameters
      - sunfit-performance
      - sunfit-marginaleffects
      - sunfit-emmeans
      - sunfit-ggeffects
      - sunfit-insight
      - sunfit-sandwich
      - sunfit-draws

  - title: Distributions
    contents:
      - sun
      - sun_density
      - sun_sample
      - sun_marginal
      - sun_update
      - tmvn_sample

articles:
  - title: Guides
    navbar: ~
    contents:
      - sunreg
      - coming-from
      - errors-and-priors
      - groups
      - several-responses
      - processes
      - methods
      - sun-priors
      - paper
