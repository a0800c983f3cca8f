#ifndef brainwarp_Energy_h
#define brainwarp_Energy_h

#include "brainwarp/transforms/Model.h"

namespace itk::brainwarp
{
/** A density that is not dimensionless is made so by a unit length: the domain's side over this. The value is a
 * convention, which sets the scale of the weights. */
constexpr double UnitLengthsPerSide = 10;

/** The maths of a regularizer: the mean of a density over a domain.
 *
 * Each has a file in src/regularizers/, a factory below, and a subclass of DeformationRegularizer that holds its
 * settings. One that is quadratic in the displacement derives from QuadraticEnergy. */
class Energy : public std::enable_shared_from_this<Energy>
{
public:
  /** Gives the weighted energy, and adds its derivative to the optional gradient. */
  using OfParameters = std::function<double(const double * parameters, double weight, double * gradient)>;

  virtual ~Energy() = default;

  /** The weighted energy of a field in units of its own cells, as a mean over all of its cells, of which only
   * those in `cells` need be counted. Adds the derivative to the optional `force`. */
  virtual double OfField(const Field & field, const Domain & cells, double weight, Field * force) const = 0;

  /** Prepares for a transform's present structure. This default samples it: a field at its nodes, and any other
   * transform across the domain, as finely as its basis needs. */
  virtual OfParameters Bind(const Model & transform, const Grid & domain) const;

  virtual bool IsMembrane() const { return false; }

protected:
  /** Samples the transform at the voxels of a grid. */
  OfParameters BindOn(const Model & transform, const Grid & grid) const;
};

// The ITK class of the same name, such as HyperelasticRegularizer, describes each of these and its settings.
std::shared_ptr<const Energy> MakeHyperelasticEnergy(double shearModulus, double bulkModulus);
std::shared_ptr<const Energy> MakeMembraneEnergy();
std::shared_ptr<const Energy> MakeBendingEnergy();
std::shared_ptr<const Energy> MakeLinearElasticEnergy(double mu, double lambda);
std::shared_ptr<const Energy> MakeInverseConsistencyEnergy(Model::Pointer partner);

/** The weighted regularizers of a metric. */
class Penalties
{
public:
  void Add(std::shared_ptr<const Energy> energy, double weight)
  {
    m_Terms.push_back({ std::move(energy), weight, nullptr });
  }

  bool IsEmpty() const { return m_Terms.empty(); }

  /** Their sum for the part of a transform that is being optimized. Adds the derivative to the optional gradient. */
  double Evaluate(const Model & transform, const Grid & domain, double * gradient);

  /** Their sum for a field, as in Energy::OfField. Adds the derivative to the force. */
  double OfField(const Field & field, const Domain & cells, Field & force) const;

  /** The sum of the weights, if all the energies are membrane energies. */
  std::optional<double> AsMembraneWeight() const;

private:
  struct Term
  {
    std::shared_ptr<const Energy> energy;
    double weight;
    Energy::OfParameters bound; ///< To the transform's present structure; empty until it is needed.
  };

  std::vector<Term> m_Terms;
  ModelWatch m_Watch;
};
} // namespace itk::brainwarp

#endif
