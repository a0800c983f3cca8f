#ifndef itkSymmetricRegistrationFilter_h
#define itkSymmetricRegistrationFilter_h

#include "brainwarp/core/AvailableThreader.h"
#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/core/VectorImage.h"
#include "brainwarp/filters/SymmetricRegistration.h"
#include <itkImage.h>
#include <itkMatrixOffsetTransformBase.h>
#include <itkProcessObject.h>

namespace itk
{
/** \class SymmetricRegistrationFilter
 * \brief A dense registration that treats both images alike, and gives both maps. It is the default method's warp.
 *
 * The images meet halfway. A field u there takes the point x to x - u(x) in the fixed image, and to affine(x + u(x)) in
 * the moving one. Stage by stage, smoothed Adam steps lower the sum over the halfway space of
 *
 *     weight * sum over channels of (correlationWeight (1 - local correlation^2) + differenceWeight difference^2)
 *     + smoothness * hyperelastic energy of both halves.
 *
 * Swapping the images only changes the sign of u, and an image against itself gives the identity.
 *
 * The outputs are two fields that cannot fold, between their nodes either, and are zero on their borders:
 * - the fixed point p goes to the moving point affine(p + forward(p));
 * - the moving point q goes to the fixed point affine^-1(q + inverse(q)).
 *
 * The images should have a background of zero, as places where all are zero are skipped. On each side, the channels,
 * the weight and the smoothness must have one grid. Voxels of a channel that are not finite are left out.
 *
 * Update runs it again after any input or setting has changed, and invokes ProgressEvent and IterationEvent after each
 * iteration. One object serves one thread at a time. The numbers are the same for any number of work units.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT SymmetricRegistrationFilter
#ifdef ITK_WRAPPING_PARSER
  : public ProcessObject
#else
  : private brainwarp::AvailableThreader
  , public ProcessObject
#endif
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(SymmetricRegistrationFilter);

  using Self = SymmetricRegistrationFilter;
  using Superclass = ProcessObject;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(SymmetricRegistrationFilter, ProcessObject);

  static constexpr unsigned int ImageDimension = TInputImage::ImageDimension;

  using InputImageType = TInputImage;
  using OutputImageType = TOutputImage;
  using AffineTransformType = MatrixOffsetTransformBase<double, ImageDimension, ImageDimension>;
  using VectorType = Vector<double, ImageDimension>;

  /** Adds a pair of images to be matched. Local correlation suits any two contrasts. The squared difference, in the
   * images' own units, suits one contrast or two probability maps, with values up to about 1. */
  void AddChannel(const TInputImage * fixed,
                  const TInputImage * moving,
                  double correlationWeight = 1,
                  double differenceWeight = 0);

  /** From 0 to 1; 1 everywhere by default. A sample counts by the product of the two sides' weights. */
  itkSetInputMacro(FixedWeightImage, TInputImage);
  itkGetInputMacro(FixedWeightImage, TInputImage);
  itkSetInputMacro(MovingWeightImage, TInputImage);
  itkGetInputMacro(MovingWeightImage, TInputImage);

  /** Multiplies the energy at each place, so that a high value keeps a region's shape; 1 by default. */
  itkSetInputMacro(FixedSmoothnessImage, TInputImage);
  itkGetInputMacro(FixedSmoothnessImage, TInputImage);
  itkSetInputMacro(MovingSmoothnessImage, TInputImage);
  itkGetInputMacro(MovingSmoothnessImage, TInputImage);

  /** From fixed to moving points; the identity by default. Its present values are copied. */
  void SetAffineTransform(const AffineTransformType * transform);

  /** Multiplies the energy everywhere; 1 by default. */
  brainwarpSettingMacro(Smoothness, double, 0, 1e12);

  /** Of the finest samples and of the fields, in the fixed image's units. The default, 0, is the fixed image's own. */
  brainwarpSettingMacro(Spacing, double, 0, 1e30);

  /** The least distance beyond what is compared over which the fields fall to zero. The default, 0, is six spacings. */
  brainwarpSettingMacro(Margin, double, 0, 1e30);

  /** Lets points move along this physical direction of the fixed space alone, as echo-planar distortion does.
   * The default, zero, allows all directions. */
  itkSetMacro(Direction, VectorType);
  itkGetConstReferenceMacro(Direction, VectorType);

  /** Appends to the schedule. With no stage, the filter runs three plain levels, which suit a pair of T1 scans. */
  void AddStage(const SymmetricRegistrationStage & stage);

  /** In the fixed space. */
  TOutputImage * GetForwardField() { return static_cast<TOutputImage *>(this->ProcessObject::GetOutput(0)); }

  /** In the moving space. */
  TOutputImage * GetInverseField() { return static_cast<TOutputImage *>(this->ProcessObject::GetOutput(1)); }

  /** After Update: numbers that the fields' Jacobian determinants do not go under anywhere. */
  itkGetConstMacro(ForwardJacobianLowerBound, double);
  itkGetConstMacro(InverseJacobianLowerBound, double);

  /** For an observer: the index in the schedule. */
  unsigned int GetCurrentStage() const { return m_Latest.stage; }

  /** For an observer: the cost, as a mean over the samples. */
  double GetCurrentMetricValue() const { return m_Latest.cost; }

  /** For an observer: the first channel's mean squared local correlation at the start of the present stage. */
  double GetCurrentAgreement() const { return m_Latest.agreement; }

protected:
  SymmetricRegistrationFilter();
  ~SymmetricRegistrationFilter() override = default;

  using Superclass::MakeOutput;
  DataObjectPointer MakeOutput(DataObjectPointerArraySizeType) override { return TOutputImage::New().GetPointer(); }

  /** The fields' grids follow from what the images show, so they are known only once the data are. */
  void GenerateOutputInformation() override {}

  void EnlargeOutputRequestedRegion(DataObject * output) override
  {
    output->SetRequestedRegionToLargestPossibleRegion();
  }

  void GenerateOutputRequestedRegion(DataObject *) override {}

  void GenerateData() override;

  void PrintSelf(std::ostream & os, Indent indent) const override;

private:
  brainwarp::SymmetricProblem::Side SideOf(unsigned int firstInput,
                                           const TInputImage * weight,
                                           const TInputImage * smoothness) const;

  static void Store(brainwarp::Field field, TOutputImage & image);

  std::vector<brainwarp::SymmetricProblem::ChannelWeights> m_ChannelWeights;
  std::vector<SymmetricRegistrationStage> m_Schedule;
  brainwarp::AffineMap m_Affine;
  double m_Smoothness{ 1 };
  double m_Spacing{ 0 };
  double m_Margin{ 0 };
  VectorType m_Direction{ 0.0 };
  double m_ForwardJacobianLowerBound{ 0 };
  double m_InverseJacobianLowerBound{ 0 };
  brainwarp::SymmetricProgress m_Latest{};
};
} // namespace itk

#ifndef ITK_MANUAL_INSTANTIATION
#  include "itkSymmetricRegistrationFilter.hxx"
#endif

#endif
